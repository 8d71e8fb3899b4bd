"""The extensive form: a prologue, then each node followed by its subtrees.

A node is chance's (`c`), a player's (`p`) or a leaf (`t`). This is a choice between two payoffs:

    EFG 2 R "title" { "Ann" "Bob" }
    p "node" 1 1 "set" { "left" "right" } 0     player 1, information set 1, no outcome
    t "leaf" 1 "win" { 1 -1 }                   outcome 1, and its payoffs
    t "leaf" 2 "loss" { -1 1 }

An information set or an outcome is described where it first appears, and its number is enough after
that. An inner node may have an outcome too, which is added to every leaf below it.
"""

import math
from array import array
from collections.abc import Hashable, Sequence

import numpy as np

from vr_mccfr.games.gambit.tokens import MAX_PAYOFFS, Tokens, distinct
from vr_mccfr.games.gambit.tree import LEAF, InfoSet, Tree
from vr_mccfr.games.states import CHANCE
from vr_mccfr.runtime import errors

# A state holds its history, so the states along one path take memory as the square of its length.
MAX_DEPTH = 20_000
_SUM_TOLERANCE = 1e-5  # Six decimals of a third, a seventh and so on.
_SUM_AS_WRITTEN = 1e-6  # OpenSpiel takes such a sum as it is, and saved runs depend on that.
_SHORTEST_NODE = len('t""0')  # So the length of a text bounds the number of its nodes.


def read(tokens: Tokens, exported: bool = False) -> Tree:
    """Reads a whole `.efg` text into a tree.

    The text is depth first, but a tree keeps the children of a node side by side. So room is made
    for all of them when their parent is read, and each is filled in when its turn comes.

    With `exported`, nodes share an information set only if they describe it alike, which is how
    OpenSpiel's parser reads them.
    """
    _, players = tokens.prologue("EFG", "2")
    tokens.optional_name()
    sets = _Sets(tokens, exported)
    outcomes = _Outcomes(tokens, players)
    # The [nodes] columns of `Tree`. So far they have room for the root.
    set_of = array("i", [LEAF])
    link = array("i", [0])
    parent = array("i", [0])
    names = [""]
    # For each level: its nodes that are still to come, and the outcome that was paid above them.
    levels = [(iter(range(1)), 0)]
    depth = 0
    while levels:
        waiting, paid = levels[-1]
        node = next(waiting, None)
        if node is None:
            levels.pop()
            continue
        kind = tokens.next
        place = tokens.place
        if kind not in ("t", "p", "c"):
            raise tokens.unexpected("a node (c, p or t)")
        tokens.advance()
        names[node] = tokens.name("the node's name")
        if kind == "t":
            link[node] = outcomes.read(paid, place)
            continue
        player = CHANCE if kind == "c" else tokens.integer("a player's number", 1, players) - 1
        set_of[node] = sets.read(player, place)
        width = len(sets.described[set_of[node]].actions)
        first_child = len(link)
        end = first_child + width
        link[node] = first_child
        levels.append((iter(range(first_child, end)), outcomes.read(paid, place)))
        if end * _SHORTEST_NODE > len(tokens.text):
            raise tokens.error(
                "more actions are listed than nodes can follow. If it is truncated, copy it again.",
                place,
            )
        set_of.extend([LEAF] * width)
        link.extend([0] * width)
        parent.extend([node] * width)
        names.extend([""] * width)
        depth = max(depth, len(levels) - 1)
        if depth > MAX_DEPTH:
            raise tokens.error(
                f"the game is too deep: a play may have {MAX_DEPTH:,} moves. Shorten it.", place
            )
    tokens.finish("Remove it, or add the action that leads to it.")
    return Tree(
        text=tokens.text,
        exported=exported,
        players=players,
        depth=depth,
        sets=sets.described,
        set_of=set_of,
        link=link,
        parent=parent,
        node_names=names,
        payoffs=np.frombuffer(outcomes.table).reshape(-1, players),
        outcome_names=outcomes.names,
    )


class _Sets:
    """The information sets so far."""

    def __init__(self, tokens: Tokens, exported: bool) -> None:
        self.described: list[InfoSet] = []
        self._tokens = tokens
        self._exported = exported
        self._index: dict[int, dict[Hashable, int]] = {}  # by player, then by number
        self._places = array("q")  # [sets] where the text first describes each
        self._written: list[Sequence[str]] = []  # each set's labels before they were made distinct
        # The action that each label stands for. All players share one numbering.
        self._player_actions: dict[str, int] = {}
        self._chance_actions: dict[str, int] = {}

    def read(self, player: int, place: int) -> int:
        """Reads a node's information set, and returns its place in `described`."""
        tokens = self._tokens
        chance = player == CHANCE
        number = tokens.integer("an information set's number", -math.inf if chance else 0)
        name = tokens.optional_name()
        labels, odds = self._read_actions(chance, place) if tokens.next == "{" else ((), ())
        index = self._index.setdefault(player, {})
        key = (number, name, labels, odds) if self._exported else number
        if key in index:
            self._check(index[key], name, labels, odds, place)
            return index[key]
        if not labels:
            if not tokens.next:
                raise tokens.unexpected("a list of actions")
            raise tokens.error(
                f"{_title(player, number)} first appears without its actions. List them here.",
                place,
            )
        shown = labels if self._exported else distinct(labels)
        # Saved runs depend on this numbering, which is OpenSpiel's: names are numbered as they
        # first appear, and a node's numbers are sorted while its children stay in place.
        numbers = self._chance_actions if chance else self._player_actions
        actions = tuple(sorted(numbers.setdefault(label, len(numbers)) for label in shown))
        index[key] = len(self.described)
        self.described.append(InfoSet(player, number, name or "", actions, shown, odds))
        self._written.append(labels)
        self._places.append(place)
        return index[key]

    def _read_actions(self, chance: bool, place: int) -> tuple[tuple[str, ...], tuple[float, ...]]:
        """Reads the labels of a list of actions and, if they are chance's, their probabilities."""
        tokens = self._tokens
        labels = []
        odds = []
        for label in tokens.names("an action's name"):
            labels.append(label)
            if chance:
                odds.append(tokens.number("a probability"))
        if not chance:
            return tuple(labels), ()
        if min(odds) < 0:
            raise tokens.error(
                f"chance has the negative probability {min(odds):g}. Mend it.", place
            )
        total = sum(odds)
        if abs(total - 1) > _SUM_TOLERANCE:
            raise tokens.error(
                f"chance's probabilities do not sum to 1 but to {total:.9g}. Write them as "
                "fractions, like 1/3.",
                place,
            )
        if abs(total - 1) > _SUM_AS_WRITTEN:
            odds = [probability / total for probability in odds]
        return tuple(labels), tuple(odds)

    def _check(
        self, index: int, name: str | None, labels: Sequence[str], odds: Sequence[float], place: int
    ) -> None:
        """Raises if a node describes a known information set in another way than before."""
        known = self.described[index]
        now: object
        if labels and labels != self._written[index]:
            what = "actions differ"
            now = list(labels)
            before = str(list(self._written[index]))
        elif labels and odds != known.probabilities:
            what = "probabilities differ"
            now = list(odds)
            before = str(list(known.probabilities))
        elif name not in (None, known.name) and known.player != CHANCE:
            what = "name differs"
            now = repr(name)
            before = repr(known.name)
        else:
            return
        raise self._tokens.error(
            f"{_title(known.player, known.number)} is described again and its {what}: "
            f"{errors.excerpt(now, 80)} here, {errors.excerpt(before, 80)} on line "
            f"{self._tokens.line(self._places[index])}. Repeat the description exactly, or give "
            "this node a new set number.",
            place,
        )


class _Outcomes:
    """A table of payoffs: zeros first, then the file's outcomes and their sums along a path."""

    def __init__(self, tokens: Tokens, players: int) -> None:
        self.table = array("d", [0.0] * players)  # [entries, players], flat
        self.names = [""]  # [entries]
        self._tokens = tokens
        self._players = players
        self._entries = {0: 0}  # by the outcome's number in the file, where 0 stands for none
        self._places = array("q", [0])  # [entries] where the text gives each

    def read(self, paid: int, place: int) -> int:
        """Returns the entry that holds this node's outcome on top of the entry `paid`."""
        tokens = self._tokens
        number = tokens.integer("an outcome's number")
        name = tokens.optional_name()
        payoffs = tokens.payoffs(self._players) if tokens.skip("{") else None
        entry = self._entries.get(number)
        if entry is None:
            if payoffs is None:
                if not tokens.next:
                    raise tokens.unexpected("a list of payoffs")
                raise tokens.error(
                    f"outcome {number} first appears without its payoffs. List them here, or "
                    "write 0 for no outcome.",
                    place,
                )
            entry = self._add(payoffs, name or "", place)
            self._entries[number] = entry
        elif payoffs is not None and payoffs != self._payoffs(entry):
            line = tokens.line(self._places[entry])
            before = f"{errors.excerpt(self._payoffs(entry), 80)} on line {line}"
            raise tokens.error(
                f"outcome {number} pays {errors.excerpt(payoffs, 80)}, but "
                f"{before if entry else '0 stands for no outcome'}. Give this one a new number.",
                place,
            )
        if not (entry and paid):  # Entry 0 adds nothing, so the other one is the sum.
            return entry or paid
        total = [a + b for a, b in zip(self._payoffs(paid), self._payoffs(entry), strict=True)]
        if not all(map(math.isfinite, total)):
            raise tokens.error("the payoffs on this path have no finite sum. Scale them.", place)
        return self._add(total, self.names[entry], place)

    def _payoffs(self, entry: int) -> list[float]:
        return self.table[entry * self._players : (entry + 1) * self._players].tolist()

    def _add(self, payoffs: list[float], name: str, place: int) -> int:
        if len(self.table) >= MAX_PAYOFFS:
            raise self._tokens.error(
                f"the game passes {MAX_PAYOFFS:,} payoffs. Write it as a pyspiel.Game.", place
            )
        self.table.extend(payoffs)
        self.names.append(name)
        self._places.append(place)
        return len(self.names) - 1


def _title(player: int, number: int) -> str:
    owner = "chance" if player == CHANCE else f"player {player + 1}"
    return f"information set {number} of {owner}"
