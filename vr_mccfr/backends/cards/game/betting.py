"""One betting tree for all boards, found by asking the game once about each betting sequence.

A *street* is all the betting between two deals of board cards. It has one *subtree* for each way
in which the street before it can go on. When both players are all-in, a subtree is a single node.
"""

import dataclasses
import functools
import operator
from collections.abc import Iterator

import numpy as np
import pyspiel

from vr_mccfr.backends.protocol import UnfitError
from vr_mccfr.games import states
from vr_mccfr.games.poker import reading
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.runtime import progress_bars
from vr_mccfr.runtime.jit import Ints, Records, record_type

MOST_NODES = 1_000_000  # By default, a game with more betting sequences is refused.
# The actors of the nodes at which no player acts.
FOLD = -10
SHOWDOWN = -11
DEAL = -12

NODE = record_type(
    actor="i4",  # a player, or one of the three above
    actions="u4",  # how many; 0 unless a player acts
    child="u4",  # the first; at a deal, the root of the subtree that follows
    slot="u4",  # the first action's number among all of the actor's actions on this street
    parent="u4",  # at a root, the deal that leads to it
    action="i4",  # the game's own number for the move that leads here; -1 at a root
    payoff="f8",  # at a fold, player 0's; at a showdown, the winner's
)


@dataclasses.dataclass(slots=True)
class _Node:
    """The fields of a `NODE`, while the walk fills them in."""

    parent: int
    action: int
    actor: int = 0
    actions: int = 0
    child: int = 0
    slot: int = 0
    payoff: float = 0.0


@dataclasses.dataclass(frozen=True)
class Betting:
    """Nodes are numbered by street, then by subtree. Siblings are adjacent, after their parent."""

    node: Records  # [nodes] of NODE
    root: Ints  # [subtrees + 1] each subtree's first node, in the order of the deals before them
    first_subtree: Ints  # [streets + 1] each street's first subtree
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
        acts = self.node["actor"][:, None] == np.arange(2)  # [nodes, players]
        by_player = np.where(acts, np.reshape(each, (-1, 1)), 0)
        return np.add.reduceat(by_player.astype(np.int64), self.first_node[:-1])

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
    """Returns a game's betting, or raises `UnfitError`.

    No rule of betting depends on the cards. So it plays any one pair of hands, with any one board
    that they leave, and takes every action, street by street.
    """
    held = poker.any_deal(poker.board)
    assert held is not None
    taken = {*poker.board, *held[0], *held[1]}
    spare = (card for card in range(poker.deck.size) if card not in taken)
    start = poker.state(held) if poker.is_whole else poker.game.state_with(held)
    entries = [(0, start)]  # for each subtree of the street, the deal before it and its first state
    nodes: list[_Node] = []
    roots = []
    first_subtree = [0]
    strings = None if reading.is_spot(poker.game) else set[int]()  # Spots list each size once.
    with progress_bars.PatientBar(
        desc="Walking", unit=" betting sequences", unit_scale=True
    ) as bar:
        for cards_to_come in [*np.diff(poker.board_sizes).tolist(), 0]:
            cards = [next(spare) for _ in range(cards_to_come)]
            next_entries = []
            for deal, state in entries:
                if nodes:  # No deal leads to the first subtree.
                    nodes[deal].child = len(nodes)
                roots.append(len(nodes))
                deals = sorted(_walk_subtree(state, deal, nodes, strings, most_nodes))
                for next_deal, next_state in deals:
                    for card in cards:
                        next_state.apply_action(card)
                    next_entries.append((next_deal, next_state))
                bar.advance_to(len(nodes))
            first_subtree.append(len(roots))
            entries = next_entries
    fields_of = operator.attrgetter(*(NODE.names or ()))
    node = np.array(list(map(fields_of, nodes)), NODE)
    has_aliases = strings is not None and len(strings) < np.count_nonzero(node["actor"] >= 0)
    betting = Betting(
        node, np.array([*roots, len(node)]), np.array(first_subtree), bool(has_aliases)
    )
    _number_slots(betting)
    return betting


def _number_slots(betting: Betting) -> None:
    """Numbers each player's actions on each street from 0, in the order of the nodes."""
    for nodes in np.split(betting.node, betting.first_node[1:-1]):
        for player in range(2):
            acts = nodes["actor"] == player
            actions = nodes["actions"][acts]
            nodes["slot"][acts] = np.cumsum(actions) - actions


def _walk_subtree(
    root: pyspiel.State,
    deal: int,
    nodes: list[_Node],
    strings: set[int] | None,
    most_nodes: int,
) -> Iterator[tuple[int, pyspiel.State]]:
    """Appends the subtree that follows a deal to `nodes`. Yields each next deal's number and state.

    It adds a hash of each decision's information state to `strings`.
    """
    nodes.append(_Node(parent=deal, action=-1))
    # Each node that is still to be filled in, with the state before it and the move from there.
    stack: list[tuple[int, pyspiel.State, int | None]] = [(len(nodes) - 1, root, None)]
    while stack:
        number, before, action = stack.pop()
        state = before if action is None else before.child(action)
        node = nodes[number]
        if state.is_terminal():
            if action is not None and _is_fold(before, action):
                node.actor = FOLD
                node.payoff = state.returns()[0]
            else:
                node.actor = SHOWDOWN
                node.payoff = reading.stake(state)
        elif state.is_chance_node():
            node.actor = DEAL
            yield number, state
        else:
            legal = states.legal(state)
            node.actor = state.current_player()
            node.actions = len(legal)
            node.child = len(nodes)
            if strings is not None:
                strings.add(hash(state.information_state_string(node.actor)))
            children = [(node.child + k, state, move) for k, move in enumerate(legal)]
            stack += children[::-1]  # The first action is walked first.
            nodes += [_Node(number, move) for move in legal]
            if len(nodes) > most_nodes:
                raise UnfitError(
                    f"it has over {most_nodes:,} betting sequences, which fewer bet sizes or "
                    "shorter stacks would shrink"
                )


def _is_fold(state: pyspiel.State, action: int) -> bool:
    return bool(state.action_to_string(state.current_player(), action).lower().endswith("fold"))
