"""One betting tree for all boards, found by asking the game once about each betting sequence.

A *street* is all the betting between two deals of board cards. It has one *subtree* for each way
in which the street before it can go on. When both players are all-in, a subtree is a single node.
"""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.games import states
from vr_mccfr.games.poker import reading
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.runtime import progress_bars
from vr_mccfr.runtime.jit import Ints, Records, record_type

MOST_NODES = 1_000_000
FOLD, SHOWDOWN, DEAL = -10, -11, -12  # the actors of the nodes at which no player acts

NODE = record_type(
    actor="i4",
    actions="u4",
    child="u4",  # the first; at a deal, the root of the subtree that follows
    slot="u4",  # the first action's number among all of the actor's actions on this street
    parent="u4",  # at a root, the deal that leads to it
    action="i4",  # the game's own number for the move that leads here
    payoff="f8",  # at a fold, player 0's; at a showdown, the winner's
)


@dataclasses.dataclass(frozen=True)
class Betting:
    """Nodes are numbered by street, then by subtree. Siblings are adjacent, after their parent."""

    node: Records  # [nodes] of NODE
    root: Ints  # [subtrees + 1] each subtree's first node, in the order of the deals before them
    first_subtree: Ints  # [streets + 1]
    has_aliases: bool  # whether two actions are somewhere one move, which no string tells apart

    @property
    def streets(self) -> int:
        """The number of streets."""
        return len(self.first_subtree) - 1

    @functools.cached_property
    def first_node(self) -> Ints:
        """[streets + 1] each street's first node."""
        return self.root[self.first_subtree]

    @functools.cached_property
    def slots(self) -> Ints:
        """[streets, players] how many actions the player's decisions have in all."""
        return self.count(self.node["actions"])

    @functools.cached_property
    def decisions(self) -> Ints:
        """[streets, players] at how many nodes the player acts."""
        return self.count(1)

    def count(self, each: Ints | int) -> Ints:
        """Returns [streets, players] the sum of a number for each node, over a player's own."""
        own = (self.node["actor"][:, None] == np.arange(2)) * np.reshape(each, (-1, 1))
        return np.add.reduceat(own.astype(np.int64), self.first_node[:-1])

    def children(self, node: int) -> range:
        """Returns the nodes that a decision's actions lead to."""
        first = int(self.node["child"][node])
        count = int(self.node["actions"][node])
        return range(first, first + count)

    def actions(self, node: int) -> list[int]:
        """Returns the legal actions at a decision, as the game numbers them."""
        children = self.children(node)
        return self.node["action"][children.start : children.stop].tolist()


def walk(poker: Poker, most_nodes: int = MOST_NODES) -> Betting:
    """Returns a game's betting, or raises `UnfitError`. No rule of it depends on the cards."""
    held = poker.any_deal(poker.board)
    assert held is not None
    taken = {*poker.board, *held[0], *held[1]}
    spare = (card for card in range(poker.deck.size) if card not in taken)
    entries = [(0, poker.state(held) if poker.is_whole else poker.game.state_with(held))]
    nodes: list[list[float]] = []
    roots = []
    first_subtree = [0]
    strings = None if reading.is_spot(poker.game) else set[int]()  # Spots list each size once.
    with progress_bars.PatientBar(
        desc="Walking", unit=" betting sequences", unit_scale=True
    ) as bar:
        for size, following in zip(poker.board_sizes, [*poker.board_sizes[1:], 0], strict=True):
            cards = [next(spare) for _ in range(following - size)]
            exits = []
            for deal, state in entries:
                if nodes:
                    nodes[deal][2] = len(nodes)
                roots.append(len(nodes))
                for number, onward in sorted(
                    _walk_subtree(state, deal, nodes, strings, most_nodes)
                ):
                    for card in cards:
                        onward.apply_action(card)
                    exits.append((number, onward))
                bar.advance_to(len(nodes))
            first_subtree.append(len(roots))
            entries = exits
    node = np.array(list(map(tuple, nodes)), NODE)
    has_aliases = strings is not None and len(strings) < np.count_nonzero(node["actor"] >= 0)
    betting = Betting(
        node, np.array([*roots, len(node)]), np.array(first_subtree), bool(has_aliases)
    )
    for street in np.split(node, betting.first_node[1:-1]):
        for player in range(2):
            own = street["actor"] == player
            street["slot"][own] = np.cumsum(street["actions"][own]) - street["actions"][own]
    return betting


def _walk_subtree(
    root: pyspiel.State,
    deal: int,
    nodes: list[list[float]],
    strings: set[int] | None,
    most_nodes: int,
) -> Iterator[tuple[int, pyspiel.State]]:
    """Appends the fields of each node to `nodes`. Yields each deal's number and state.

    It adds a hash of each decision's information state to `strings`.
    """
    nodes.append([0, 0, 0, 0, deal, -1, 0.0])
    stack: list[tuple[int, pyspiel.State, int | None]] = [(len(nodes) - 1, root, None)]
    while stack:
        number, before, action = stack.pop()
        state = before if action is None else before.child(action)
        fields = nodes[number]
        if state.is_terminal():
            folds = action is not None and _is_fold(before, action)
            fields[0] = FOLD if folds else SHOWDOWN
            fields[-1] = state.returns()[0] if folds else reading.stake(state)
        elif state.is_chance_node():
            fields[0] = DEAL
            yield number, state
        else:
            legal = states.legal(state)
            if strings is not None:
                strings.add(hash(state.information_state_string(state.current_player())))
            fields[:3] = state.current_player(), len(legal), len(nodes)
            stack += [(len(nodes) + k, state, move) for k, move in enumerate(legal)][::-1]
            nodes += [[0, 0, 0, 0, number, move, 0.0] for move in legal]
            if len(nodes) > most_nodes:
                raise UnfitError(
                    f"it has over {most_nodes:,} betting sequences, which fewer bet sizes or "
                    "shorter stacks would shrink"
                )


def _is_fold(state: pyspiel.State, action: int) -> bool:
    return bool(state.action_to_string(state.current_player(), action).lower().endswith("fold"))
