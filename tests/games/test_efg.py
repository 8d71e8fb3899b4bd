"""Gambit files, as people save them."""

import codecs

import pytest
from small_games import SKEWED

from vr_mccfr import Solver
from vr_mccfr.games import gambit

TEXT = SKEWED.replace('"late"', '"tardé"').replace('"up"', '"monté €"')


def solve(tmp_path, data):
    path = tmp_path / "my game (1).efg"
    path.write_bytes(data)
    solver = Solver(str(path), "cfr+")
    solver.run(20)
    return str(solver.average_policy()), solver.exploitability()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return solve(tmp_path_factory.mktemp("plain"), TEXT.encode())


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(TEXT.replace("\n", "\r\n").encode("utf-8-sig"), id="Notepad"),
        pytest.param(TEXT.replace("\n", "\r").encode(), id="CR"),
        pytest.param(TEXT.replace("\n", "\r\n").encode("utf-16"), id="UTF-16"),
        pytest.param(codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"), id="UTF-16BE"),
        pytest.param(TEXT.encode("utf-16-le"), id="UTF-16 unmarked"),
        pytest.param(f"\n{TEXT}".encode("utf-32-be"), id="UTF-32 unmarked"),
        pytest.param(TEXT.replace("1/10", "0.1").replace("9/10", ".9").encode(), id="decimals"),
        pytest.param(TEXT.replace("\nt ", "\n\tt\t").strip().encode(), id="tabs"),
        pytest.param(TEXT.replace("{ ", "{").replace(" }", "}").encode(), id="tight braces"),
    ],
)
def test_other_spellings_give_the_same_result(tmp_path, plain, data):
    assert "monté €" in plain[0]
    assert solve(tmp_path, data) == plain


def test_windows_1252(tmp_path, plain):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert solve(tmp_path, TEXT.encode("cp1252")) == plain


DEEP = 'EFG 2 R "" { "a" }\n' + 'c "" 1 "" { "x" 1 } 0\n' * 300_000 + 't "" 1 "" { 1 }\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(" \n", "is empty", id="empty"),
        pytest.param("name,payoff\n", "not an EFG file", id="other"),
        pytest.param(TEXT[: TEXT.index('t "" 9')], "truncated", id="cut at a line"),
        pytest.param(TEXT[:200], "cannot be read", id="cut in a line"),
        pytest.param(TEXT.replace("9/10", "8/10"), "line 2.*do not sum to 1", id="sum"),
        pytest.param(TEXT.replace('p "" 2 1', 'p "" 99999999 1'), "cannot be read", id="player"),
        pytest.param(
            TEXT.replace('"down"', '"y"', 1), "line 8.*actions differ.*line 4", id="other actions"
        ),
        pytest.param(
            TEXT.replace('"wait" } 0', '"wait" } 99'), "line 10, outcome 99 first", id="no payoffs"
        ),
        pytest.param(
            TEXT.replace('t "" 2 ', 't "" 1 '), "line 6, outcome 1 pays.*line 5", id="two payoffs"
        ),
        pytest.param(
            TEXT.replace('t "" 2 ', 't "" 0 '), "line 6.*stands for no outcome", id="outcome 0"
        ),
        pytest.param(
            TEXT.replace('"monté €" "down"', '"down" "monté €"', 1),
            "line 8.*actions differ",
            id="order",
        ),
        pytest.param(
            TEXT.replace('c "" 3', 'c "" 2'), "line 18.*probabilities differ", id="two chances"
        ),
        pytest.param(TEXT.replace('1/4 "y" 3/4', '-1 "y" 2'), "line 7.*negative", id="negative"),
        pytest.param(TEXT.replace("1/4", "1/0"), "line 7.*'1/0'", id="division by 0"),
        pytest.param(
            TEXT.replace("0.5 -0.5", "0,5 -0,5"), "line 21.*4 payoffs for 2", id="decimal commas"
        ),
        pytest.param(TEXT + 't "" 0', "line 22.*follows the end", id="extra node"),
        pytest.param('NFG 1 R "" { "a" } { 2 }\n1', "line 2.*truncated", id="short table"),
        pytest.param('NFG 1 R "" { "a" } { 2 }\n1 2 3', "line 2.*call for 2", id="long table"),
        pytest.param('NFG 1 R "" { "a" } { 2 2 }', "for 2 players", id="strategies"),
        pytest.param('NFG 1 R "" { "a" } { 1 } { } 1', "from 0 to 0", id="unknown outcome"),
        pytest.param('NFG 1 R "" { "a" "b" } { 99999 99999 }', "table passes", id="vast table"),
        pytest.param(TEXT.replace('2 1 "tardé"', '2 1 ""', 1), "name differs", id="unnamed set"),
        pytest.param(TEXT.replace("{ 3 -3 }", "{ inf -3 }"), "finite", id="infinite"),
        pytest.param(DEEP, "too deep", id="deep"),
    ],
)
def test_bad_files_get_a_clear_error(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        solve(tmp_path, text.encode())


def test_missing_and_oversized_files(tmp_path):
    path = tmp_path / "game.efg"
    with pytest.raises(FileNotFoundError, match="no EFG file"):
        Solver(path)
    with path.open("wb") as stream:
        stream.truncate(gambit.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="may have 64 MB"):
        Solver(path)
