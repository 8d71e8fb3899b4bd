"""Where samples are written down between being drawn and being learned from.

A *batch* is the samples that are drawn against the same regrets, one for each pass. With `batch=1`
that is a single pass. Each *lane* has a cursor and a tape of its own, and draws whichever sample of
the batch is next, so threads can take a lane each.

A sample is a run of *steps* in depth-first order, one for each history that it visits. Each step
has an *edge* for each of that history's actions.
"""

from typing import NamedTuple

import numpy as np

from vr_mccfr.runtime import arrays
from vr_mccfr.runtime.jit import Floats, Ints, Record, Records, inlined, record_type

NO_ROW = -1
NO_KEY = -1
ROOT = -1  # what stands in `above` at a sample's first step

STEP = record_type(
    actor="i4",  # a player, CHANCE or TERMINAL; a locked player counts as chance
    count="u4",  # of its edges
    edge="u4",  # the first of them
    above="i8",  # the parent's step
    taken="u4",  # which of the parent's edges has led here
    sampled="u4",  # which of its own edges was followed last
    depth="u4",
    below="i8",  # the step after that edge
    row="i8",  # or NO_ROW
    key="i8",  # where the key starts in `word`, if the history is to get a new row; else NO_KEY
    own_view="u8",  # the updating player's, as in `baseline_table`; 0 if nothing is learned here
    xi="f8",  # ξ(h,a) of the sampled action
    reach_ratio="f8",  # π₋ᵢ(h) / q(h)
    own_ratio="f8",  # the next player's reach over q(h), for the sampled average
    chance="f8",  # chance's reach, likewise
    estimate="f8",  # û(h), from which the baseline of the edge into it learns
    last_slot="u4",  # the updating player's latest move
    record="u4",  # its head in `history_table`, or NONE
    # These four are for `drawing.py`. The last three count its own draw, once that is made.
    phase="u4",  # the number that it drew
    deals="u4",  # chance's draws on the line
    replies="u4",  # the players' draws
    rank="u4",
    corrects="?",  # whether a baseline here could change a regret above
    was_shown="?",  # whether the game has reported on it, and not a record or a file
    is_covered="?",  # whether the cursor keeps its state, under that of a child
)
SAMPLE = record_type(
    lane="i8",
    first="i8",  # its first step
    end="i8",  # and the one after its last
    edges="i8",  # bounds on what its new rows and records will take
    words="i8",
    moves="i8",
    nodes="i8",  # its decisions and endings
    counter="u8",  # the generator's state after it
)
LANE = record_type(
    status="i8",  # why it has stopped; one of those below
    sample="i8",  # the one that it is drawing, or NO_SAMPLE
    above="i8",  # the step that the next history follows, and by which edge
    taken="i8",
    link="i8",  # that edge in `history_table`, or NONE
    held="i8",  # the last step of the line whose state the cursor has had; see `following.py`
    steps="i8",  # how much of its tape is used
    edges="i8",
    words="i8",
    draws="i8",  # how many numbers the sample has drawn
    stream="u8",  # names the sample's shared numbers
    lacks="i8",  # the edges of the latest step that has asked for room
    histories="i8",  # how many more it may visit before it pauses
    padding="(11,)i8",  # so that no two lanes share a cache line
)
NO_SAMPLE = -1

# Why a kernel stops. Whatever it has drawn is kept, so it can go on after the first four.
DONE, PAUSED, TAPE_FULL, TABLES_FULL, OVER_THE_CAP, FAILED, ENDLESS, MISMATCH, FORGETS = range(9)

# The entries of `Batch.progress`.
FIRST_PASS = 0
SAMPLES = 1  # how many the batch has; 0 if there is no batch
CLAIMED = 2  # how many the lanes have begun; it runs past SAMPLES
CREDITED = 3  # how many players have had the batch's weight added to their average
STATUS = 4
AT_LANE = 5  # where that status arose
AT_STEP = 6


class Tapes(NamedTuple):
    """The tapes of all lanes, or of one. In the second case the first axis is left out."""

    step: Records  # [lanes, steps] of STEP
    action: Ints  # [lanes, edges] the game's number for it
    sigma: Floats  # [lanes, edges] σ(h,a)
    value: Floats  # [lanes, edges] b(h,a) or û(h,a); at the player's decisions, then the regret
    word: Ints  # [lanes, words] the keys that have no row yet
    counter: Ints  # [lanes, 16] the generator's state, and padding


class Batch(NamedTuple):
    """The batch that is being drawn or learned from."""

    progress: Ints  # [7] with the entries above
    samples: Records  # [samples] of SAMPLE
    lane: Records  # [lanes] of LANE
    tapes: Tapes
    # [samples, draws] Numbers that replace the generator's, so that a proof can enumerate the
    # samples. There are none otherwise.
    given: Floats


def empty(lanes: int, samples: int) -> Batch:
    """Returns room for a batch of so many samples, with tapes that have none yet."""
    tapes = Tapes(
        step=np.zeros((lanes, 0), STEP),
        action=np.zeros((lanes, 0), np.int32),
        sigma=np.zeros((lanes, 0)),
        value=np.zeros((lanes, 0)),
        word=np.zeros((lanes, 0), np.int64),
        counter=np.zeros((lanes, 16), np.uint64),
    )
    progress = np.zeros(AT_STEP + 1, np.int64)
    return Batch(
        progress, np.zeros(samples, SAMPLE), np.zeros(lanes, LANE), tapes, np.zeros((samples, 0))
    )


def with_room(batch: Batch, steps: int, edges: int, words: int) -> Batch:
    """Returns the same contents, with room for so much more on each lane."""
    tapes = batch.tapes
    used = {name: int(batch.lane[name].max()) for name in ("steps", "edges", "words")}
    if used["edges"] + edges >= 2**31:
        raise MemoryError("The samples of one batch have over 2^31 actions. Use a smaller batch.")
    larger = tapes._replace(
        step=arrays.grown(tapes.step, used["steps"], steps, axis=1),
        action=arrays.grown(tapes.action, used["edges"], edges, axis=1),
        sigma=arrays.grown(tapes.sigma, used["edges"], edges, axis=1),
        value=arrays.grown(tapes.value, used["edges"], edges, axis=1),
        word=arrays.grown(tapes.word, used["words"], words, axis=1),
    )
    return batch._replace(tapes=larger)


def is_worth_keeping(batch: Batch) -> bool:
    """Whether there is a batch of several samples, and they are all drawn.

    Any other batch has changed no table yet, so it would come out the same if it were drawn again.
    """
    is_claimed = len(batch.samples) > 1 and 0 < batch.progress[SAMPLES] <= batch.progress[CLAIMED]
    return bool(is_claimed and np.all(batch.lane["sample"] == NO_SAMPLE))


def discard(batch: Batch) -> None:
    """Forgets what is left of a batch, so that the next pass starts a new one."""
    batch.progress[SAMPLES] = 0
    batch.lane["status"] = DONE


@inlined
def has_room(tape: Tapes, lane: Record, edges: int, words: int) -> bool:
    """Whether a lane's tape can take one more step, of this size."""
    lane.lacks = edges
    return bool(
        lane.steps < len(tape.step)
        and lane.edges + edges <= len(tape.action)
        and lane.words + words <= len(tape.word)
    )


@inlined
def of_lane(tapes: Tapes, lane: int) -> Tapes:
    """Returns one lane's tape."""
    return Tapes(
        tapes.step[lane],
        tapes.action[lane],
        tapes.sigma[lane],
        tapes.value[lane],
        tapes.word[lane],
        tapes.counter[lane],
    )


def moves_to(batch: Batch, lane: int, above: int, taken: int) -> list[int]:
    """Returns the moves from the root to the history that follows an edge of a step."""
    tape = of_lane(batch.tapes, lane)
    moves = []
    while above != ROOT:
        step = tape.step[above]
        moves.append(int(tape.action[step["edge"] + taken]))
        taken = step["taken"]
        above = step["above"]
    return moves[::-1]
