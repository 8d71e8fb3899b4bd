"""The table of keys is a dictionary, and old baselines are found under their new keys."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vr_mccfr.backends.streaming import baseline_table
from vr_mccfr.backends.strings import key_table
from vr_mccfr.core import baselines, draws

KEYS = st.tuples(st.integers(0, 2), st.text(st.sampled_from("ab\0é\ud800"), max_size=20))


def table_of(keys, onto=None):
    return key_table.extended(onto or key_table.empty(), keys, np.zeros(10**6, np.uint32))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(KEYS, unique=True, max_size=60), st.integers(0, 60))
def test_a_view_has_just_the_keys_of_its_moment(keys, count):
    table = table_of(keys[:count])
    early = key_table.by_player(table, 3)
    late = key_table.by_player(table_of(keys[count:], table), 3)
    for views, known in ((early, keys[:count]), (late, keys)):
        for player, view in enumerate(views):
            rows = {key: row for row, (owner, key) in enumerate(known) if owner == player}
            assert list(view.items()) == list(rows.items()) and len(view) == len(rows)
            assert [view.get(key) for _, key in keys] == [rows.get(key) for _, key in keys]


def test_keys_with_one_hash_keep_their_own_rows():
    """Among so many, about twenty pairs share all 30 bits."""
    table = table_of((0, str(k)) for k in range(200_000))
    hashes = table.cell["key"][table.cell["key"] != 0] % 2**30
    assert len(hashes) == 200_000 > len(set(hashes.tolist()))
    with pytest.raises(ValueError, match="do not fit"):
        table_of([(0, "7")], table)


def test_an_old_baseline_is_found_under_its_new_key():
    views = draws.scramble(np.arange(1, 500, dtype=np.uint64)) | np.uint64(1)
    layout = baselines.VIEW_AND_ACTION
    with np.errstate(over="ignore"):
        old = np.array([baseline_table.view_after(view, 5) for view in views])
        members = {"baseline_key": old, "baseline": np.arange(len(views), dtype=float)}
        new = dict(zip(*baseline_table.stored(members, layout), strict=True))
        assert [new[baseline_table.key(layout, view, 5)] for view in views] == list(range(499))
