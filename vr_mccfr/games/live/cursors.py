"""A *cursor* is a kernel's place in a game: a stack of states, and a report on the top one.

It is an array of integers that a kernel shares with a *provider*, which owns the states. The kernel
calls the provider's function with a request, and reads the answer from the array. These requests
visit a root with three children:

    START          the stack holds the root
    FIRST_CHILD    the root, and its first child
    NEXT_CHILD     the root, and its second child
    LAST_CHILD     the third child, since nothing needs the root any more

Whatever is done below a child must leave one state in its place, which the next request drops.
"""

import numpy as np
from numpy.typing import NDArray

from vr_mccfr.games.states import CHANCE, CHANCE_TOLERANCE, MOST_PAYOFF, TERMINAL
from vr_mccfr.runtime import foreign
from vr_mccfr.runtime.jit import Ints, inlined

Cursor = NDArray[np.int64]  # [SIZE] with the fields below

# What the provider sets once.
SERVE = 0  # the address of its function, which takes a request and the cursor's address
ADDRESS = 1  # that of the cursor itself
PLAYERS = 2
KEEPS_IMPOSSIBLE = 3  # whether chance's outcomes of probability 0 stay listed
TAKE_LOCK = 4  # the addresses of the functions that take and return Python's lock, or 0
RETURN_LOCK = 5
MAY_SKIP = 6  # whether it serves `QUIET` and a lone `DROP`, and any child may be left out
# Its report on the top state.
FAILED = 7  # It is 1 during a request, and only success clears it.
ACTOR = 8  # a player, CHANCE or TERMINAL
IS_LOCKED = 9  # whether what is reported as chance is a player with a locked strategy
COUNT = 10  # of the items
ITEMS = 11  # the address of the legal actions, of (action, probability) pairs, or of the payoffs
KEY = 12  # the address of the acting player's information state, in UTF-8
KEY_BYTES = 13
PRIVATE = 14  # The rest is the provider's own.
SIZE = 32

# A request is some of these bits, with an action or a player above them.
DROP = 1  # the top state, if there is one
COPY = 2  # the top state, or the root if there is none
APPLY = 4  # the action to the top state
SHOW = 8  # Report as the key what the player sees.
GUESS = 16  # Report as the items the user's baselines for the player. Only callbacks can.
MEET = 32  # Tell Python that this information state is new. Likewise.
QUIET = 64  # Make the move, and report nothing.
ARGUMENT_SHIFT = 7

START = DROP | COPY
ONLY_CHILD = APPLY
FIRST_CHILD = COPY | APPLY
NEXT_CHILD = DROP | COPY | APPLY
LAST_CHILD = DROP | APPLY

_MOST_ACTION = 2**31 - 1  # Tables hold actions in 32 bits.
PLAYER_BITS = 24  # A key's first word has the player in so many bits, and its length above them.


@inlined
def request(kind: int, argument: int) -> int:
    """Returns the request for a move with an action, or for a question about a player."""
    return int(kind | np.int64(argument) << ARGUMENT_SHIFT)


@inlined
def to_child(taken: int, count: int, action: int) -> int:
    """Returns the request that goes to one of `count` children, all of which are visited."""
    drop = DROP if taken > 0 else 0
    copy = COPY if taken < count - 1 else 0
    return request(drop | copy | APPLY, action)


@inlined
def ask(cursor: Cursor, wanted: int) -> bool:
    """Makes a request, and returns whether the provider could serve it."""
    cursor[FAILED] = 1
    foreign.call(cursor[SERVE], wanted, cursor[ADDRESS])
    return bool(cursor[FAILED] == 0)


@inlined
def move(cursor: Cursor, wanted: int) -> bool:
    """Makes a move, and returns whether it has led to a sound state. If not, the provider says why.

    The rules are those of `games/states.py`, which has the messages.
    """
    if not ask(cursor, wanted):
        return False
    actor = cursor[ACTOR]
    count = cursor[COUNT]
    if actor == CHANCE:
        return _tidy_outcomes(cursor)
    if actor == TERMINAL:
        is_sound = count == cursor[PLAYERS]
        for player in range(count):
            is_sound &= abs(foreign.number_at(cursor[ITEMS], player)) <= MOST_PAYOFF
    else:
        is_sound = 0 <= actor < cursor[PLAYERS] and count > 0
        for a in range(count):
            is_sound &= abs(foreign.integer_at(cursor[ITEMS], a)) <= _MOST_ACTION
    return bool(is_sound)


@inlined
def _tidy_outcomes(cursor: Cursor) -> bool:
    """Closes up the outcomes that can occur, and returns whether they are a distribution."""
    items = cursor[ITEMS]
    kept = 0
    total = 0.0
    is_sound = True
    for a in range(cursor[COUNT]):
        action = foreign.integer_at(items, 2 * a)
        probability = foreign.number_at(items, 2 * a + 1)
        total += probability
        is_sound &= probability >= 0.0 and abs(action) <= _MOST_ACTION
        foreign.set_integer(items, 2 * kept, action)
        foreign.set_integer(items, 2 * kept + 1, foreign.integer_at(items, 2 * a + 1))
        if probability > 0.0 or cursor[KEEPS_IMPOSSIBLE]:
            kept += 1
    cursor[COUNT] = kept
    return is_sound and abs(total - 1) <= CHANCE_TOLERANCE


@inlined
def action(cursor: Cursor, a: int) -> int:
    """Returns the game's number for the a-th action of a player or of chance."""
    stride = 2 if cursor[ACTOR] == CHANCE else 1
    return foreign.integer_at(cursor[ITEMS], stride * a)


@inlined
def probability(cursor: Cursor, a: int) -> float:
    """Returns the probability of chance's a-th outcome."""
    return foreign.number_at(cursor[ITEMS], 2 * a + 1)


@inlined
def number(cursor: Cursor, k: int) -> float:
    """Returns player k's payoff at a terminal, or the k-th baseline after `GUESS`."""
    return foreign.number_at(cursor[ITEMS], k)


@inlined
def key_words(length: int) -> int:
    """Returns how many words `write_key` takes for a key of so many bytes."""
    return 1 + (length + foreign.WORD - 1) // foreign.WORD


@inlined
def write_key(cursor: Cursor, player: int, words: Ints, first: int) -> int:
    """Writes a word with the player and the length, and then the key, padded with zeros.

    Two keys are then equal if their words are. Returns the place after the last word.
    """
    end = first + key_words(cursor[KEY_BYTES])
    words[end - 1] = 0
    words[first] = cursor[KEY_BYTES] << PLAYER_BITS | player
    foreign.copy_bytes(words, first + 1, cursor[KEY], cursor[KEY_BYTES])
    return end


@inlined
def take_lock(cursor: Cursor) -> int:
    """Takes Python's lock for a whole kernel, if the provider needs it. Returns a receipt.

    Otherwise each callback would wait for it, up to 5 ms while another thread runs Python.
    """
    return foreign.call(cursor[TAKE_LOCK], 0, 0) if cursor[TAKE_LOCK] else 0


@inlined
def return_lock(cursor: Cursor, receipt: int) -> None:
    """Undoes `take_lock`."""
    if cursor[RETURN_LOCK]:
        foreign.call(cursor[RETURN_LOCK], receipt, 0)
