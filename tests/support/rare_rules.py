"""Games with one rule that an inferred model can miss, and their true figures by enumeration."""

import collections
import functools
import random

import rules
from rules import CHANCE, END, Rules

FOLD, CALL, RAISE, LOOK = range(4)


class StrictState(rules.State):
    """A state that fails on an illegal move, as a user's may."""

    def _apply_action(self, action):
        assert action in self.legal_actions(), f"{action} is illegal after {self.moves}"
        super()._apply_action(action)


def game(kind, state=StrictState, **settings):
    """The game of a class below, with some attributes changed. It can be pickled."""
    instance = kind()
    vars(instance).update(settings)
    return rules.Game(instance, state)


class HighCard(Rules):
    """Each draws a number, and then comes one round of betting with at most `cap` raises."""

    cards, cap, dealt = 6, 3, 2

    def bets(self, moves):
        return [move for move in moves[self.dealt :] if move != LOOK]

    def actor(self, moves):
        bets = self.bets(moves)
        if len(moves) < self.dealt:
            return CHANCE
        return END if len(bets) > 1 and bets[-1] != RAISE else len(bets) % 2

    def legal(self, moves):
        raises = self.bets(moves).count(RAISE)
        return [FOLD] * (raises > 0) + [CALL] + [RAISE] * (raises < self.cap)

    def chance(self, moves):
        return [(card, 1 / self.cards) for card in range(self.cards)]

    def known(self, moves, player):
        return f"{player} {moves[player : player + 1]} {moves[self.dealt :]}"

    def showdown(self, moves):
        return (moves[0] > moves[1]) - (moves[0] < moves[1])

    def payoff(self, moves):
        bets = self.bets(moves)
        if bets[-1] == FOLD:
            return bets.count(RAISE) * (-1) ** len(bets)
        return (1 + bets.count(RAISE)) * self.showdown(moves)


class CallerWinsTies(HighCard):
    """So two endings with the same last moves pay by different tables."""

    def showdown(self, moves):
        return super().showdown(moves) or -((-1) ** len(self.bets(moves)))


class HiddenCoin(HighCard):
    """A coin that nobody sees is tossed with the deal, and settles ties."""

    dealt = 3

    def chance(self, moves):
        return [(0, 0.5), (1, 0.5)] if len(moves) == 2 else super().chance(moves)

    def showdown(self, moves):
        return super().showdown(moves) or (-1) ** moves[2]


class PaidLook(HighCard):
    """Whoever faces the last raise may first look at the other's number."""

    def legal(self, moves):
        capped = self.bets(moves).count(RAISE) == self.cap
        return super().legal(moves) + [LOOK] * (capped and LOOK not in moves[2:])

    def known(self, moves, player):
        looked = LOOK in moves[2:] and moves[2:].index(LOOK) % 2 == player
        return super().known(moves, player) + str(moves[1 - player] if looked else "")


class Misdeal(HighCard):
    """Equal numbers end the game at once."""

    def actor(self, moves):
        return END if len(moves) > 1 and moves[0] == moves[1] else super().actor(moves)

    def payoff(self, moves):
        return 0 if moves[0] == moves[1] else super().payoff(moves)


class Spoiler(HighCard):
    """Two cards each from one deck. The worst hand beats the best, and loses to all others."""

    dealt, cap = 4, 1

    def chance(self, moves):
        return Rules.chance(self, moves)

    def known(self, moves, player):
        return f"{player} {sorted(moves[2 * player : 2 * player + 2])} {moves[4:]}"

    def showdown(self, moves):
        lead = sum(moves[:2]) - sum(moves[2:4])
        sign = (lead > 0) - (lead < 0)
        return -sign if abs(lead) == 2 * self.cards - 4 else sign


class Market(HighCard):
    """The first player takes one of three prizes away, and chance picks the stake from the rest."""

    dealt, cap = 4, 1

    def actor(self, moves):
        return 0 if len(moves) == 2 else super().actor(moves)

    def legal(self, moves):
        return [0, 1, 2] if len(moves) == 2 else super().legal(moves)

    def chance(self, moves):
        if len(moves) < 2:
            return super().chance(moves)
        return [(prize, 0.5) for prize in range(3) if prize != moves[2]]

    def known(self, moves, player):
        return f"{player} {moves[player : player + 1]} {moves[2:]}"

    def payoff(self, moves):
        return (1 + moves[3]) * super().payoff(moves)


class Ballot(Rules):
    """Each votes 0, 1 or 2 in secret. All gain if `needed` of them, or everyone, vote 2."""

    players, zero_sum, observable, needed, counts_shown = 5, False, True, None, False

    def actor(self, moves):
        return END if len(moves) == self.players else len(moves)

    def legal(self, moves):
        return [0, 1, 2]

    def returns(self, moves):
        return [int(moves.count(2) >= (self.needed or self.players))] * self.players

    def known(self, moves, player):
        return str(player)

    def shown(self, moves):
        return str(moves.count(2)) if self.counts_shown else ""


class Detour(Rules):
    """A runner steps 0 or 1 unseen, and a guard bets on the total. One route pays a bonus."""

    observable, steps, route = True, 6, (0, 1, 1, 0, 1, 0)

    def actor(self, moves):
        return 0 if len(moves) < self.steps else 1 if len(moves) == self.steps else END

    def payoff(self, moves):
        return (-1) ** sum(moves) + 5 * (moves[:-1] == self.route)

    def observed(self, moves, player):
        return "" if player else str(sum(moves))

    def known(self, moves, player):
        return "guard" if player else str(moves)

    def shown(self, moves):
        return ""


RARE_KINDS = ("nothing", "payoff", "legal move", "ending", "seen", "hidden")


class Generated(Rules):
    """A random game of the shape that `backend` assumes, but for one rule at one history."""

    def __init__(self, seed, backend, rare):
        generator = random.Random(seed)
        self.seed, self.rare, self.observable = seed, rare, backend == "graph"
        self.dealt, self.length = 2 * (backend == "hands"), generator.randint(6, 7)
        moves = [generator.randrange(2 + (k < self.dealt)) for k in range(self.length)]
        depth = self.length if rare == "payoff" else generator.randrange(4, self.length)
        self.where = tuple(moves[:depth])

    def applies(self, rare, moves):
        return self.rare == rare and moves == self.where

    def actor(self, moves):
        if len(moves) == self.length or self.applies("ending", moves):
            return END
        return CHANCE if len(moves) < self.dealt else len(moves) % 2

    def chance(self, moves):
        return [(0, 0.5), (1, 0.25), (2, 0.25)]

    def legal(self, moves):
        return [0, 1, 2][: 2 + self.applies("legal move", moves)]

    def payoff(self, moves):
        total = sum(moves[self.dealt :])
        if self.dealt:
            usual = (1 + total) * _number(self.seed, moves[:2], moves[-1])
        else:
            usual = _number(self.seed, total)
        return usual + 7 * self.applies("payoff", moves)

    def observed(self, moves, player):
        return str(sum(moves))

    def shown(self, moves):
        return ""

    def known(self, moves, player):
        """The player recalls the rare history if it showed them something, or hid a move."""
        depth, mover = len(self.where), len(self.where) % 2
        passed = player == mover and moves[:depth] == self.where
        told = passed and self.rare in ("seen", "legal move")
        if self.rare == "hidden" and player == mover and moves[: depth - 1] == self.where[:-1]:
            moves = (*moves[: depth - 1], 0, *moves[depth:])[: len(moves)]
        if self.dealt:
            return f"{player} {moves[player : player + 1]} {moves[2:]} {told}"
        turns = range(player, len(moves) + 1, 2)
        return f"{player} {[(sum(moves[:k]), moves[k : k + 1]) for k in turns]} {told}"


@functools.cache
def _number(*key):
    return random.Random(str(key)).randint(-3, 3)


def true_figures(game, policy):
    """A policy's values and NashConv, and the game's size, from the rules and no solver's code."""
    own, histories, members = game.rules, [()], collections.defaultdict(list)
    odds, reach = {}, {(): [1.0] * own.players}  # for each player, that of chance and the others
    for moves in histories:
        if (actor := own.actor(moves)) == END:
            continue
        if actor == CHANCE:
            odds[moves] = dict(own.chance(moves))
        else:
            state = game.new_initial_state()
            for move in moves:
                state.apply_action(move)
            odds[moves] = policy.action_probabilities(state)
            members[actor, own.known(moves, actor)].append(moves)
        for move, p in odds[moves].items():
            histories.append((*moves, move))
            reach[*moves, move] = [r * (1 if k == actor else p) for k, r in enumerate(reach[moves])]

    @functools.cache
    def value(moves, player, responds):
        if (actor := own.actor(moves)) == END:
            return own.returns(moves)[player]
        if responds and actor == player:
            return value((*moves, best(player, own.known(moves, player))), player, responds)
        return sum(p * value((*moves, move), player, responds) for move, p in odds[moves].items())

    @functools.cache
    def best(player, key):
        def worth(move):
            return sum(reach[h][player] * value((*h, move), player, True) for h in alike)

        alike = members[player, key]
        return max(odds[alike[0]], key=worth)

    values = [value((), player, False) for player in range(own.players)]
    gain = sum(value((), player, True) for player in range(own.players)) - sum(values)
    return values, gain, (len(histories), len(members))
