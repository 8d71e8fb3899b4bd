"""The rules of docs/architecture.md, held against the package's source."""

import ast
import re
from pathlib import Path

from conftest import ROOT
from open_spiel.python.policy import UniformRandomPolicy

import vr_mccfr
from vr_mccfr import Solver

PACKAGE = Path(vr_mccfr.__file__).parent
MODULES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
}
ENTRY_POINTS = {"__init__", "__main__"}
BACKENDS = {path.parts[1] for path in MODULES if path.match("backends/*/plan.py")}


def documented_layers():
    """Each top-level folder or module, and its height in the manual's table."""
    table = (ROOT / "docs" / "architecture.md").read_text("utf-8").partition("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", table, re.M)
    return {
        name: height
        for height, cell in enumerate(reversed(cells))
        for name in re.findall(r"`(\w+)", cell)
    }


LAYERS = documented_layers()


def part(path):
    return path.parts[0].removesuffix(".py")


def imports(path):
    """What a module imports from the package, inside functions too, as lists of names."""
    for node in ast.walk(MODULES[path]):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in names:
            if name.startswith("vr_mccfr.") and name != "vr_mccfr.__version__":
                yield name.split(".")[1:]


def may_import(importer, imported):
    if imported == "compat":
        return importer == "compat" or LAYERS[importer] >= LAYERS["backends"]
    return LAYERS[imported] <= LAYERS["solver" if importer == "compat" else importer]


def test_the_manual_gives_every_part_a_layer():
    assert set(map(part, MODULES)) - ENTRY_POINTS - {"compat"} <= LAYERS.keys()


def test_imports_follow_the_layers():
    upward = [
        f"{path} imports {'.'.join(name)}"
        for path in MODULES
        if part(path) not in ENTRY_POINTS
        for name in imports(path)
        if not may_import(part(path), name[0])
    ]
    assert upward == []


def test_only_backends_import_a_backends_folder():
    assert {"tree", "hands", "graph", "streaming", "cards"} == BACKENDS
    found = [
        f"{path} imports {'.'.join(name)}"
        for path in MODULES
        if part(path) not in ("backends", "compat")
        for name in imports(path)
        if name[0] == "backends" and BACKENDS.intersection(name[1:2])
    ]
    assert found == []


def test_nothing_reaches_into_a_solver_or_a_policy():
    solver = Solver("kuhn_poker")
    private = {
        name
        for each in (solver, solver.average_policy())
        for name in (*vars(each), *vars(type(each)))
        if re.match("_[a-z]", name)
    }
    private -= vars(UniformRandomPolicy(solver.game)).keys()  # These belong to OpenSpiel.
    assert {"_backend", "_index"} <= private
    found = [
        f"{path}:{node.lineno} reads {ast.unparse(node)}"
        for path, tree in MODULES.items()
        if part(path) not in ("solver", "policy")
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr)
        if (owner := ast.unparse(node.value)) != "self"
        if node.attr in private or owner.endswith(("solver", "policy"))
    ]
    assert found == []


def undocumented(scope, prefix):
    """The public classes, functions, methods and properties in a scope that have no docstring."""
    documented = set()  # A property's setter shares the getter's docstring.
    for node in scope.body:
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_"):
            if ast.get_docstring(node):
                documented.add(node.name)
            if node.name not in documented:
                yield prefix + node.name
            if isinstance(node, ast.ClassDef):
                yield from undocumented(node, f"{prefix}{node.name}.")


def test_every_public_name_has_a_docstring():
    missing = [str(path) for path, tree in MODULES.items() if not ast.get_docstring(tree)]
    missing += [name for path, tree in MODULES.items() for name in undocumented(tree, f"{path}: ")]
    assert not missing, "\n".join(missing)
