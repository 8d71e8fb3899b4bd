"""The samples of a batch that are drawn and not yet learned, as members of a checkpoint.

A run may stop inside a batch. The regrets that its other samples were drawn against are gone by
then, so the samples themselves are stored.
"""

import itertools
from typing import Any

import numpy as np

from vr_mccfr.backends.protocol import Saved
from vr_mccfr.backends.streaming import tape
from vr_mccfr.backends.streaming.action_names import ActionNames
from vr_mccfr.backends.streaming.store import PASSES, ROWS, Store
from vr_mccfr.backends.streaming.tape import NO_KEY, NO_ROW, ROOT, Batch
from vr_mccfr.backends.strings import key_table
from vr_mccfr.core.regret_rules import Rules
from vr_mccfr.games.states import CHANCE, TERMINAL
from vr_mccfr.runtime import errors
from vr_mccfr.runtime.jit import Array, Records

# The fields that `update.py` reads, and that do not follow from the others.
_OF_A_STEP = (
    "actor",
    "count",
    "above",
    "taken",
    "sampled",
    "row",
    "own_ratio",
    "chance",
    "estimate",
    "phase",
)
_OF_AN_EDGE = ("action", "sigma", "value")


def added_to(saved: Saved, tables: Store, batch: Batch, names: ActionNames | None) -> Saved:
    """Returns a checkpoint with what is left of the batch, as if one lane had drawn it all."""
    if not tape.is_worth_keeping(batch):
        return saved
    learned = tables.used[PASSES] - batch.progress[tape.FIRST_PASS]
    left = batch.samples[learned : batch.progress[tape.SAMPLES]]
    parts: dict[str, list[Array]] = {name: [] for name in (*_OF_A_STEP, *_OF_AN_EDGE)}
    keys = []  # each with the names of its actions, if those are kept
    written = 0
    for sample in left:
        own_tape = tape.of_lane(batch.tapes, sample["lane"])
        steps = own_tape.step[sample["first"] : sample["end"]].copy()
        steps["above"][1:] += written - sample["first"]
        written += len(steps)
        for name in _OF_A_STEP:
            parts[name].append(steps[name])
        for name in _OF_AN_EDGE:  # The last step is a terminal, which has no edges.
            parts[name].append(getattr(own_tape, name)[steps["edge"][0] : steps["edge"][-1]])
        for first in steps["key"][steps["key"] != NO_KEY].tolist():
            player, key, _ = key_table.decoded(own_tape.word.view(np.uint8).data, first)
            keys.append([key, names and names.by_key.get((player, key), ())])
    arrays = {f"batch_{name}": np.concatenate(part) for name, part in parts.items()}
    facts = {"credited": int(batch.progress[tape.CREDITED]), "nodes": left["nodes"].tolist()}
    return Saved(
        {**saved.facts, "batch": facts},
        {**saved.arrays, **arrays},
        {**saved.lists, "batch_keys": keys},
    )


def restored(
    saved: Saved, tables: Store, rules: Rules, empty: Batch, names: ActionNames | None
) -> Batch:
    """Returns the batch that a checkpoint holds. Raises `ValueError` if it does not fit the tables.

    Kernels do not check their indices, so every one that comes from the file is checked here.
    """
    if "batch" not in saved.facts:
        return empty
    steps = np.zeros(saved.length("batch_actor"), tape.STEP)
    for name in _OF_A_STEP:
        steps[name] = saved.arrays[f"batch_{name}"].reshape(len(steps))
    firsts = np.flatnonzero(steps["above"] == ROOT)
    players = len(tables.origin)
    sample_of = np.cumsum(steps["above"] == ROOT) - 1  # [steps]
    _require(len(empty.samples) > 1 and 0 < len(firsts) <= len(empty.samples) and firsts[0] == 0)
    _check_tree(steps, firsts[sample_of], players)
    edges = int(steps["count"].sum())
    _require(edges < 2**31 and all(saved.length(f"batch_{name}") == edges for name in _OF_AN_EDGE))
    steps["edge"] = np.cumsum(steps["count"]) - steps["count"]
    for k in np.flatnonzero(steps["above"] != ROOT).tolist():
        steps["depth"][k] = steps["depth"][steps["above"][k]] + 1

    player = (tables.used[PASSES] + sample_of) % players  # [steps] who is updated
    gets_a_row = steps["actor"] == player
    if not rules.exact_average:
        gets_a_row |= steps["actor"] == (player + 1) % players
    _check_rows(steps, tables)
    words = _read_keys(saved, steps, gets_a_row & (steps["row"] == NO_ROW), names)

    batch = tape.with_room(
        tape.empty(len(empty.lane), len(empty.samples)), len(steps), edges, len(words)
    )
    batch.tapes.step[0, : len(steps)] = steps
    batch.tapes.word[0, : len(words)] = words
    for name in _OF_AN_EDGE:
        getattr(batch.tapes, name)[0, :edges] = saved.arrays[f"batch_{name}"]
    samples = batch.samples[: len(firsts)]
    samples["first"] = firsts
    samples["end"] = [*firsts[1:], len(steps)]
    samples["edges"] = np.add.reduceat(steps["count"], firsts)
    samples["words"] = len(words)
    samples["moves"] = np.add.reduceat(steps["depth"], firsts)
    nodes = saved.facts["batch"]["nodes"]
    _require(len(nodes) == len(firsts))
    samples["nodes"] = [errors.whole_number("a count of nodes", n, 0, len(steps)) for n in nodes]
    batch.lane["sample"] = tape.NO_SAMPLE
    batch.progress[tape.FIRST_PASS] = tables.used[PASSES]
    batch.progress[[tape.SAMPLES, tape.CLAIMED]] = len(firsts)
    credited = saved.facts["batch"]["credited"]
    batch.progress[tape.CREDITED] = errors.whole_number("a count of players", credited, 0, players)
    return batch


def _require(holds: Any) -> None:
    if not np.all(holds):
        raise ValueError("its unfinished batch does not fit its tables")


def _check_tree(steps: Records, first: Array, players: int) -> None:
    """Requires that each step follows an edge of an earlier one. `first` is that of its sample."""
    actor = steps["actor"]
    _require((actor == TERMINAL) | ((actor >= CHANCE) & (actor < players)))
    _require(np.where(actor == TERMINAL, steps["count"] == 0, steps["count"] > 0))
    _require((actor == TERMINAL) | (steps["sampled"] < steps["count"]))
    below = np.flatnonzero(steps["above"] != ROOT)
    above = steps["above"][below]
    _require((first[below] <= above) & (above < below))
    _require(steps["taken"][below] < steps["count"][above])
    _require(actor[-1] == TERMINAL)
    after_no_terminal = np.flatnonzero(actor[:-1] != TERMINAL) + 1
    _require(steps["above"][after_no_terminal] == after_no_terminal - 1)


def _check_rows(steps: Records, tables: Store) -> None:
    known = steps[steps["row"] != NO_ROW]
    _require(known["row"] < tables.used[ROWS])
    start = tables.tables.start
    _require(start[known["row"] + 1] - start[known["row"]] == known["count"])


def _read_keys(saved: Saved, steps: Records, has_key: Array, names: ActionNames | None) -> Array:
    """Returns the words of the keys that have no row yet, and sets where each step's start."""
    encoded = []
    for step, (key, listed) in zip(steps[has_key], saved.lists["batch_keys"], strict=True):
        player = int(step["actor"])
        encoded.append(key_table.encoded(player, key))
        if names is not None:  # A key that has got its row meanwhile has no names here.
            filled = itertools.chain(map(str, listed or ()), itertools.repeat(""))
            names.by_key[player, key] = tuple(itertools.islice(filled, int(step["count"])))
    sizes = np.array([len(key) // 8 for key in encoded], np.int64)
    steps["key"] = NO_KEY
    steps["key"][has_key] = np.cumsum(sizes) - sizes
    return np.frombuffer(b"".join(encoded), np.int64)
