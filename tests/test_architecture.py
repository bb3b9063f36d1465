"""Rules for the package's shape. import-linter holds the order of its layers."""

import ast
import graphlib
import re
from collections import defaultdict
from pathlib import Path

import topocascade
from tests.check_mutants import BREAKS

PACKAGE = Path(__file__).parents[1] / "topocascade"
TREES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def nodes_in(tree, *kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def module_of(path):
    return ".".join(["topocascade", *path.with_suffix("").parts]).removesuffix(".__init__")


def layer_of(path):
    return path.parts[0]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def members_defined(tree):
    for cls in nodes_in(tree, ast.ClassDef):
        for statement in cls.body:
            if isinstance(statement, ast.FunctionDef):
                yield statement.name
            if isinstance(statement, ast.AnnAssign):
                yield statement.target.id
        for attribute in nodes_in(cls, ast.Attribute):
            if isinstance(attribute.ctx, ast.Store):
                yield attribute.attr


def test_no_private_member_is_used_from_another_folder():
    homes = defaultdict(set)
    for path, tree in TREES.items():
        for name in filter(is_private, members_defined(tree)):
            homes[name].add(layer_of(path))
    assert homes["_sampled_from"] == {"model"}
    reached = [
        f"{path}:{use.lineno} {use.attr}"
        for path, tree in TREES.items()
        for use in nodes_in(tree, ast.Attribute)
        if use.attr in homes and layer_of(path) not in homes[use.attr]
    ]
    assert reached == []


def imports_of(tree):
    """Also those inside functions, and those for type checking alone."""
    for statement in nodes_in(tree, ast.ImportFrom):
        for alias in statement.names:
            yield statement.module or "", alias.name


def test_no_private_name_is_imported():
    modules = set(map(module_of, TREES))
    imported = [
        f"{path}: {name}"
        for path, tree in TREES.items()
        for module, name in imports_of(tree)
        if module in modules and is_private(name) and f"{module}.{name}" not in modules
    ]
    assert imported == []


def test_there_is_no_import_circle():
    modules = set(map(module_of, TREES))
    needs = {
        module_of(path): {
            f"{module}.{name}" if f"{module}.{name}" in modules else module
            for module, name in imports_of(tree)
        }
        for path, tree in TREES.items()
    }
    assert set(graphlib.TopologicalSorter(needs).static_order()) >= modules


def test_no_strategy_is_asked_for_its_class():
    strategies = {
        cls.name
        for path, tree in TREES.items()
        for cls in nodes_in(tree, ast.ClassDef)
        if layer_of(path) == "strategies" and "__traits__" in members_defined(cls)
    }
    assert {"FCC", "SBD", "SWO", "LocalSWO"} <= strategies
    named = {
        (path.as_posix(), name)
        for path, tree in TREES.items()
        for name in (
            *(node.id for node in nodes_in(tree, ast.Name)),
            *(node.attr for node in nodes_in(tree, ast.Attribute)),
        )
        if name in strategies and layer_of(path) not in ("strategies", "scenario")
    }
    # These three have fixed couplings as their subject: they try them, or return one.
    about_fixed = ("experiments/critical.py", "search/coupling.py", "theory/limits.py")
    assert named == {(path, "FCC") for path in about_fixed}


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path, tree in TREES.items():
        for statement in tree.body:
            if isinstance(statement, ast.ClassDef) and not is_private(statement.name):
                homes[statement.name].append(str(path))
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_every_deliberate_break_still_finds_its_code():
    counts = {
        name: (PACKAGE / change.file).read_text(encoding="utf-8").count(change.right)
        for name, change in BREAKS.items()
    }
    assert {name: count for name, count in counts.items() if count != 1} == {}


def test_the_files_on_the_packages_map_exist():
    named = re.findall(r"[\w/]+\.py\b", topocascade.__doc__)
    assert "strategies/swo.py" in named
    assert [name for name in named if not (PACKAGE / name).exists()] == []
