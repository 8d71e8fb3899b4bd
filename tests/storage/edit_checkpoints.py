"""Edits each member of a checkpoint, and runs on from it. A crash ends only this process."""

import faulthandler
import json
import math
import random
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np

from vr_mccfr import Solver, poker
from vr_mccfr.games import loading
from vr_mccfr.storage import members

TURN = poker.spot("Ks7h2d9c", ("AA,65s", "QQ"), pot=2, stack=2, bets="a")
RIVER = poker.spot("Ks7h2d9c3s", ("AA,65s", "QQ"), pot=2, stack=2, bets="a")


def first_action(state):
    return {state.legal_actions()[0]: 1.0} if state.current_player() == 1 else None


RUNS = {
    "compiled": [
        ("kuhn_poker", {"algorithm": "vr-mccfr+"}),
        ("kuhn_poker", {"sampling": "outcome", "baseline": "infoset", "averaging": "sampled"}),
        ("kuhn_poker", {"algorithm": "pcfr+", "backend": "compiled", "locked": first_action}),
    ],
    "hands": [
        ("kuhn_poker", {"backend": "hands"}),
        ("kuhn_poker", {"backend": "hands", "algorithm": "dcfr+", "locked": first_action}),
    ],
    "graph": [
        ("kuhn_poker", {"backend": "graph", "sampling": "external", "baseline": "infoset"}),
        ("kuhn_poker", {"backend": "graph", "algorithm": "pcfr+", "locked": first_action}),
    ],
    "streaming": [
        ("kuhn_poker", {"backend": "streaming", "baseline": "infoset", "averaging": "sampled"}),
        ("kuhn_poker", {"backend": "streaming", "locked": first_action}),
        ("kuhn_poker", {"backend": "streaming", "batch": 12}),  # It is saved inside a batch.
    ],
    "cards": [
        (TURN, {"algorithm": "pcfr+"}),
        (RIVER, {"algorithm": "fastest", "locked": first_action}),
        (RIVER, {"buckets": 3, "sampling": "outcome", "baseline": "infoset"}),
    ],
}
ODD_JSON = [None, -1, 2**63 - 1, 10**30, 1e308, math.nan, "x", [], [[7]], {"a": 1}, True]


def edits(name, data, generator):
    """Yields other contents for a member."""
    if name == "manifest.json":
        manifest = json.loads(data)
        for part in ("state", "options"):
            for field in manifest[part]:
                for odd in ODD_JSON if part == "state" else generator.sample(ODD_JSON, 2):
                    yield json.dumps(manifest | {part: manifest[part] | {field: odd}})
        return
    yield from (b"", data[: len(data) // 2], data + data)
    if not members.is_array(name):
        items = json.loads(data.splitlines()[0]) if data.strip() else [0]
        for odd in ODD_JSON:
            yield json.dumps([*items[:-1], odd])
            if items and isinstance(items[0], list):
                k = generator.randrange(len(items[0]))
                yield json.dumps([[*items[0][:k], odd, *items[0][k + 1 :]], *items[1:]])
        return
    array = np.frombuffer(data, members.type_of(name))
    for value in extremes(name, array.dtype) if len(array) else ():
        for where in (slice(None), generator.randrange(len(array))):
            edited = array.copy()
            edited[where] = value
            yield edited.tobytes()


def extremes(name, dtype):
    if dtype.kind == "b":
        return False, True
    if dtype.kind != "f":
        return 0, 1, 2, 7, 1000, np.iinfo(dtype).min, np.iinfo(dtype).max
    limits, allowed = np.finfo(dtype), members._MEMBERS[members._stem(name)][1]
    return 0, -1, math.nan, math.inf, limits.max, limits.min, limits.smallest_subnormal, *allowed


def runs_on(path):
    """Whether the file is taken. Any error but a refusal gets through."""
    try:
        solver = Solver.load(path)
        solver.run(3)
        policy = solver.average_policy()
        rows = policy.to_dict() if solver.config.backend != "cards" else {}
        figures = [solver.nash_conv(), *(p for row in rows.values() for _, p in row)]
        str(policy)
    except ValueError:
        return False
    assert np.isfinite(figures).all()
    return True


def main(backend):
    warnings.simplefilter("ignore")
    generator, path, counts = random.Random(0), Path("run"), [0, 0]
    for game, options in RUNS[backend]:
        solver = Solver(loading.load(game), **options)
        solver.run(10)
        solver.save(path)
        assert runs_on(path)
        with zipfile.ZipFile(path) as saved:
            original = {name: saved.read(name) for name in saved.namelist()}
        for name, data in original.items():
            for edit in edits(name, data, generator):
                with zipfile.ZipFile(path, "w") as new:  # This computes the checksums anew.
                    for member, content in (original | {name: edit}).items():
                        new.writestr(member, content)
                print(options, name, edit[-400:], file=sys.stderr)
                faulthandler.dump_traceback_later(300, exit=True)  # It may have to compile.
                counts[runs_on(path)] += 1
    print(*counts)


if __name__ == "__main__":
    main(sys.argv[1])
