"""The manual's examples run, its links lead somewhere, and the notebook executes."""

import io
import re
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest
from conftest import ROOT

import vr_mccfr

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


PROGRAMS = {
    f"{page.stem}-{k}": program
    for page in PAGES
    for k, program in enumerate(blocks(page, "python"))
}
# What each must print: some labels of a table, or a range for each of its figures.
TABLES = {"experiments-0": ["ours", "DCFR"], "your_own_method-0": ["ours", "no baseline"]}
FIGURES = {
    "README-0": [(0.085, 0.095), (0.0015, 0.0025)],  # as its comment says
    "README-1": [(0, 0.015)],  # As in OpenSpiel, it has no seed.
    "README-2": [(0.0005, 0.001)],  # A run stops soon after it meets its target.
    "games-0": [(663_511, 663_511)],
    "games-1": [(0.0001, 0.00015)],
    "guide-0": [(0.0005, 0.001), (0, 0.5), (0.5, 1)],
    "holdem-0": [(0.005, 0.01)],
    "holdem-1": [(34.598734, 34.598735)],
    "open_spiel-0": [(0.013, 0.014)],
    "poker-0": [(0.02, 0.04)],
    "reference-0": [(0.001, 0.01)],
    "reference-1": [(0.011, 0.012)],
    "study-0": [(0, 2e-5)],  # A value is within twice the exploitability of the game's.
    "study-1": [(0.001, 0.002)],  # NashConv is twice the target.
    "study-2": [(0.0005, 0.001)],
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.quick] * ("README" in n)) for n in PROGRAMS]
)
def test_python_examples(name, python):
    printed = python(PROGRAMS[name])
    if name in TABLES:
        assert all(label in printed for label in TABLES[name])
        return
    for line, (least, most) in zip(printed.splitlines(), FIGURES[name], strict=True):
        assert least <= float(line.split()[-1]) <= most


@pytest.mark.quick
def test_readme_commands(command, monkeypatch):
    lines = "".join(blocks(PAGES[0], "sh")).splitlines()
    solve, play = (shlex.split(line)[1:] for line in lines if line.startswith("vr-mccfr"))
    status, printed, _ = command(*solve)
    assert status == 0 and "OpenSpiel" in printed.splitlines()[-1]
    assert "Resuming" in command(*solve)[1]
    monkeypatch.setattr("sys.stdin", io.StringIO("call\n" * 4))
    status, printed, _ = command(*play)
    assert status == 0 and "Raise" in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        if path.startswith(("vr_mccfr/", "../vr_mccfr/")):  # It may be installed elsewhere.
            target = Path(vr_mccfr.__file__).parents[1] / path.removeprefix("../")
        assert target.is_file(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.quick
def test_the_notebooks_short_cells(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "quickstart.ipynb", as_version=4)
    install, *cells = (cell for cell in notebook.cells if cell.cell_type == "code")
    (kuhn,) = (cell for cell in cells if "target=1e-6" in cell.source)
    imports = [cell for cell in cells if "program()" in cell.source]
    notebook.cells = [install, nbformat.v4.new_code_cell("import vr_mccfr"), kuhn, *imports]
    nbclient.execute(notebook, cwd=tmp_path)
    printed = kuhn.outputs[-2].text
    assert float(re.findall(r"Exploitability: (.*)", printed)[0]) <= 1e-6


def test_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "quickstart.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    for setting, quicker in (
        ("SECONDS = 60", "SECONDS = 2"),
        ("dice_sides=4", "dice_sides=3"),
        ("solver.run(1_000_000)", "solver.run(200_000)"),
        ("iterations=300_000, seconds=2, seeds=3", "iterations=10_000, seeds=1, jobs=1"),
        ("iterations=3_000, seeds=3", "iterations=300, seeds=1, jobs=1"),
    ):
        (cell,) = (cell for cell in notebook.cells if setting in cell.source)
        cell.source = cell.source.replace(setting, quicker)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = {kind for output in outputs for kind in output.get("data", {})}
    printed = "".join(output.get("text", "") for output in outputs)
    assert {"text/html", "image/png"} <= shown
    assert "Identical: True" in printed and "Warning" not in printed
    without, with_baseline = map(float, re.findall(r"variance ([^,]+),", printed))
    assert with_baseline < without
    without, with_baseline = map(float, re.findall(r"mccfr\+: (\S+) on", printed))
    assert with_baseline < without / 2
    assert "5,135,551 histories" in printed
    assert int(re.findall(r"exploitability (\d+) mbb", printed)[0]) < 1522  # that of uniform play
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4
