"""Finding where rounding to a chip makes a spot's tree differ from the sizes that were stated."""

from vr_mccfr.games.poker import amounts, tree_size
from vr_mccfr.games.poker.betting import ROUNDS, SEATS, Betting, Rules
from vr_mccfr.games.poker.sizes import BetSize

_PARTS = 20  # Rounding may move a size by one part in so many.


def doubt(rules: Rules) -> str | None:
    """A warning on the earliest decision at which rounding merges two sizes or moves one far."""
    for step in tree_size.steps(rules):
        now = step.betting
        if now.actor >= 0 and (change := _change(rules, now)):
            pot = rules.pot + 2 * now.settled + sum(now.bets)
            return (
                f"With chip={rules.name_of(rules.chip)}, rounding {change}, for {SEATS[now.actor]} "
                f"on the {ROUNDS[now.cards]} in a pot of {rules.name_of(pot)}. {_advice(rules)}"
            )
    return None


def _change(rules: Rules, now: Betting) -> str | None:
    """What rounding does at one decision, beyond what the least raise and all-in would do."""
    facing = rules.facing(now)
    least, all_in_from, all_in = rules.limits(now)
    sizes = rules.sizes(now)
    word = "raise" if facing.last_bet else "bet"
    first_with: dict[int, tuple[BetSize, float]] = {}  # by total, a size and its exact total
    moved = None
    for size, total in zip(sizes, rules.totals(now, sizes), strict=True):
        numerator, denominator = size.increase(facing)
        exact = max(facing.last_bet + numerator / denominator, least)
        if exact >= all_in_from:
            exact = all_in
        other, exact_of_other = first_with.setdefault(total, (size, exact))
        if exact != exact_of_other:
            return f"merges {other} and {size} into {word}:{rules.name_of(total)}"
        # A multiple states the total, and every other size states what goes beyond a call.
        stated = exact if size.unit == "x" else exact - facing.last_bet
        if moved is None and _PARTS * abs(total - exact) > stated:
            wanted = exact / facing.unit
            moved = f"moves {size} from {wanted:.4g} to {word}:{rules.name_of(total)}"
    return moved


def _advice(rules: Rules) -> str:
    """Names a chip that is a hundredth as large, if the limits on amounts allow it."""
    places = rules.places + 2
    if places > amounts.MOST_PLACES or 100 * max(rules.pot, rules.stack) > amounts.MOST_TICKS:
        return "A smaller chip would keep the sizes as stated."
    finer = amounts.name_of(rules.chip, places)
    return f"A smaller one, such as chip={finer}, keeps closer to the sizes as stated."
