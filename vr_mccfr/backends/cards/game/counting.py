"""The exact number of a poker game's histories and information states, with no board dealt."""

import math

import numpy as np

from vr_mccfr.backends.cards.game.betting import DEAL, Betting
from vr_mccfr.backends.protocol import Size
from vr_mccfr.games.poker.reading import Poker
from vr_mccfr.runtime.jit import Ints


def size(poker: Poker, betting: Betting) -> Size:
    """Counts histories as pyspiel does, card by card, and information states with full recall."""
    histories, _ = poker.opening_size()
    information_states = 0
    orders = 1  # the ways to split the cards so far among their rounds
    for street, nodes in enumerate(np.split(betting.node, betting.first_node[1:-1])):
        dealt = poker.board_sizes[street] - len(poker.board)
        histories += _deals(poker, dealt) * len(nodes)
        for player, decisions in enumerate(betting.decisions[street].tolist()):
            if decisions:
                information_states += decisions * orders * _holdings(poker, player, dealt)
        if street + 1 < betting.streets:
            following = poker.board_sizes[street + 1] - len(poker.board)
            # A deal of several cards is one node here, and has a chance node for each in pyspiel.
            partly_dealt = sum(_deals(poker, count) for count in range(dealt + 1, following))
            histories += partly_dealt * int((nodes["actor"] == DEAL).sum())
            orders *= math.comb(following, dealt)
    return Size(histories, information_states)


def decisions_and_endings(poker: Poker, betting: Betting) -> int:
    """Counts the histories that are not chance's."""
    streets = np.split(betting.node, betting.first_node[1:-1])
    return sum(
        _deals(poker, size - len(poker.board)) * int((nodes["actor"] != DEAL).sum())
        for size, nodes in zip(poker.board_sizes, streets, strict=False)
    )


def _deals(poker: Poker, dealt: int) -> int:
    """The histories of one betting sequence, once so many more board cards have come."""
    _, each_pair = poker.opening_size()
    left = poker.deck.size - len(poker.board) - 2 * poker.hole_cards
    return int(poker.can_meet.sum()) * each_pair * math.perm(left, dealt)


def _holdings(poker: Poker, player: int, dealt: int) -> int:
    """The pairs of a hand and a set of new board cards that leave the opponent some hand.

    It takes all pairs, less those in which the board blocks every hand that the player's can meet.
    Only a hand that meets few can have such a board.
    """
    left = poker.deck.size - len(poker.board) - poker.hole_cards
    meets = poker.can_meet.T if player else poker.can_meet  # [hands, opposing hands]
    opposing = poker.hands[1 - player]
    most_blocked = dealt * np.bincount(opposing.ravel()).max()
    meeting_few = meets[meets.sum(axis=1) <= most_blocked]
    blocking = sum(_blocking(opposing[met], left, dealt) for met in meeting_few)
    return len(meets) * math.comb(left, dealt) - blocking


def _blocking(hands: Ints, left: int, dealt: int) -> int:
    """In how many ways `dealt` of the `left` cards can include a card of each of these hands.

    `hands` is [hands, hole cards], with -1 for a card that is known not to be dealt.
    """
    if len(hands) == 0:
        return math.comb(left, dealt)
    if dealt == 0:
        return 0
    ways = 0
    for card in hands[0].tolist():
        if card >= 0:  # The board has this card, and none of the hand's cards before it.
            left -= 1
            unblocked = hands[(hands != card).all(axis=1)]
            ways += _blocking(unblocked, left, dealt - 1)
            hands = np.where(hands == card, -1, hands)
    return ways
