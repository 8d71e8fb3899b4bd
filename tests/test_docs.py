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


@pytest.mark.parametrize(
    "program",
    [
        pytest.param(program, id=f"{page.stem}-{k}", marks=[pytest.mark.quick] * (page is PAGES[0]))
        for page in PAGES
        for k, program in enumerate(blocks(page, "python"))
    ],
)
def test_python_examples(program, python):
    printed = python(program)
    if "result.table" in program:
        assert "ours" in printed and ("DCFR" in printed or "no baseline" in printed)
    elif '"mccfr", "vr-mccfr+"' in program:
        found = {name: float(value) for name, value in map(str.split, printed.splitlines())}
        assert found == pytest.approx({"mccfr": 0.09, "vr-mccfr+": 0.002}, rel=0.25)
    else:  # The others print an exploitability.
        assert 0 <= float(printed) < 0.05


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
def test_the_notebooks_first_cells(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "quickstart.ipynb", as_version=4)
    notebook.cells = [cell for cell in notebook.cells if cell.cell_type == "code"][:4]
    nbclient.execute(notebook, cwd=tmp_path)
    printed = notebook.cells[1].outputs[-2].text
    assert float(re.findall(r"Exploitability: (.*)", printed)[0]) < 1e-6


def test_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "quickstart.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    (training,) = (cell for cell in notebook.cells if "SECONDS = 60" in cell.source)
    training.source = training.source.replace("SECONDS = 60", "SECONDS = 2")
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = {kind for output in outputs for kind in output.get("data", {})}
    printed = "".join(output.get("text", "") for output in outputs)
    assert {"text/html", "image/png"} <= shown
    assert "Identical: True" in printed and "Warning" not in printed
    without, with_baseline = map(float, re.findall(r"variance ([^,]+),", printed))
    assert with_baseline < without
    assert "5,135,551 histories" in printed
    assert int(re.findall(r"exploitability (\d+) mbb", printed)[0]) < 1522  # that of uniform play
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4
