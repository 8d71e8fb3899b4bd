"""Games on which a sampler's defaults can go wrong: rare deals, offset payoffs, long thin trees."""

import rules
from rules import END, Rules


def kuhn(weights=(1, 1, 1), unit=1.0, origin=(0.0, 0.0)):
    """Kuhn poker with a weight for each card, and each payoff x turned into unit·x + origin."""

    def chance(self, moves):
        left = {card: weight for card, weight in enumerate(weights) if card not in moves}
        return [(card, weight / sum(left.values())) for card, weight in left.items()]

    def returns(self, moves):
        return [
            unit * x + shift for x, shift in zip(Rules.returns(self, moves), origin, strict=True)
        ]

    return rules.game(chance=chance, returns=returns, zero_sum=not sum(origin), observable=True)


class Attrition(Rules):
    """The players take turns to go on or to quit, and who quits loses. Else it ends in a draw."""

    length = 100

    def actor(self, moves):
        return END if moves[-1:] == (0,) or len(moves) == self.length else len(moves) % 2

    def payoff(self, moves):
        return 0 if moves[-1] else -1 if len(moves) % 2 else 1

    def known(self, moves, player):
        return f"{player} {len(moves)}"


class Lottery(Rules):
    """Kuhn poker whose second card is the top one only after a long run of fair coins."""

    def actor(self, moves):
        return rules.CHANCE if self.dealt(moves) is None else super().actor(self.dealt(moves))

    def chance(self, moves):
        return [(0, 0.5), (1, 0.5)]

    def dealt(self, moves):
        if 0 in moves[1:14]:
            return moves[0] + 1, 0, *moves[moves.index(0, 1) + 1 :]
        return (moves[0] + 1, 3, *moves[14:]) if len(moves) >= 14 else None

    def payoff(self, moves):
        return super().payoff(self.dealt(moves))

    def known(self, moves, player):
        return super().known(self.dealt(moves) or (), player)
