"""Every warning has a class of the package's, so that nobody needs to match its text."""

import ast
import inspect
import threading
import warnings

import pytest

import topocascade as tc
from tests.test_architecture import TREES, imports_of, nodes_in
from topocascade._support import warning_classes
from topocascade._support.checks import muted, warn

CLASSES = dict(inspect.getmembers(warning_classes, inspect.isclass))
KINDS = (tc.ReadingWarning, tc.ModelWarning, tc.ResultWarning, tc.CheckpointWarning)


def test_every_class_is_of_a_public_kind():
    assert issubclass(tc.TopocascadeWarning, UserWarning)
    assert all(issubclass(kind, tc.TopocascadeWarning) for kind in KINDS)
    others = [name for name, cls in CLASSES.items() if not issubclass(cls, KINDS)]
    assert others == ["TopocascadeWarning"]


def test_every_warning_names_its_kind():
    calls = [
        (path, call)
        for path, tree in TREES.items()
        if ("topocascade._support.checks", "warn") in imports_of(tree)
        for call in nodes_in(tree, ast.Call)
        if ast.unparse(call.func) == "warn"
    ]
    assert len(calls) > 30
    kinds = CLASSES.keys() - {"TopocascadeWarning"}
    unclassed = [
        f"{path}:{call.lineno}"
        for path, call in calls
        if len(call.args) != 2 or ast.unparse(call.args[1]) not in kinds
    ]
    assert unclassed == []


def test_only_one_function_gives_warnings():
    givers = [
        path.as_posix()
        for path, tree in TREES.items()
        if ("warnings", "warn") in imports_of(tree)
        or any(
            ast.unparse(use).startswith("warnings.warn") for use in nodes_in(tree, ast.Attribute)
        )
    ]
    assert givers == ["_support/checks.py"]


def test_one_kind_can_be_filtered_without_the_others(tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("from,to,oneway\na,b,yes\n", encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("error", tc.TopocascadeWarning)
        warnings.simplefilter("ignore", tc.ReadingWarning)
        network = tc.Network(tc.read_graph(path), load=1, tolerance=1)
        with pytest.raises(tc.ModelWarning, match="mean field"):
            tc.mean_field(tc.System({"A": network}), tc.RandomAttack(0.5))


def test_muting_holds_for_one_kind_in_one_thread_and_ends():
    with pytest.warns(tc.TopocascadeWarning) as caught:  # noqa: PT031
        with muted(tc.ModelWarning):
            warn("muted", warning_classes.UnsolvedFlowWarning)
            warn("another kind", tc.ResultWarning)
            thread = threading.Thread(target=warn, args=("another thread", tc.ModelWarning))
            thread.start()
            thread.join()
        warn("afterwards", tc.ModelWarning)
    assert [str(w.message) for w in caught] == ["another kind", "another thread", "afterwards"]
