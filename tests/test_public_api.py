"""The public names and signatures are a promise. A line of public_api.txt may gain options only."""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import topocascade as tc

ROOT = Path(__file__).parents[1]


def signature(function):
    def plain(parameter):
        return parameter.replace(annotation=parameter.empty)

    parameters = inspect.signature(function).parameters.values()
    return str(
        inspect.Signature([plain(p) for p in parameters if p.name != "self" and p.name[0] != "_"])
    )


def public_names():
    names = {name: getattr(tc, name) for name in tc.__all__ if name != "plot"}
    return names | {f"plot.{name}": getattr(tc.plot, name) for name in tc.plot.__all__}


WARNINGS = {name for name in tc.__all__ if name.endswith("Warning")}
RETURNED_ONLY = {
    *WARNINGS,
    "Result",
    "SimulationResult",
    "State",
    "Moves",
    "RoutingStrategy",
    "Profile",
    "Topology",
    "CriticalAttack",
    "OpeningCase",
    "SafeAttack",
    "WorstAttack",
    "Dismantling",
    "Risk",
    "Restoration",
    "Strategy",
    "Flow",
    "FlowGraph",
    "DrawnNetwork",
    "LiveNetwork",
}
STORAGE = {"indptr", "indices", "records", "extras", "table", "shift", "from_cells", "from_nodes"}


def describe():
    lines = []
    result = tc.simulate(tc.System({"A": tc.Network(tc.complete(1), load=0, capacity=0)}), [])
    for name, value in sorted(public_names().items()):
        lines.append(name if name in RETURNED_ONLY else name + signature(value))
        if inspect.isclass(value) and name not in WARNINGS:
            members = [*dir(value), *(vars(result) if value is tc.Result else ())]
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            for member in sorted({*members, *(field.name for field in fields)} - STORAGE):
                if not member.startswith("_"):
                    found = getattr(value, member, None)
                    called = inspect.isfunction(found) or inspect.ismethod(found)
                    lines.append(f"{name}.{member}{signature(found) if called else ''}")
    return lines


def test_names_and_signatures():
    assert (
        describe() == (ROOT / "tests" / "public_api.txt").read_text(encoding="utf-8").splitlines()
    )


def parameters_of(line):
    """A signature's positional parameters, and its keyword-only ones with their defaults."""
    inside = line.partition("(")[2].removesuffix(")").replace("<factory>", "...")
    arguments = ast.parse(f"def f({inside}): pass").body[0].args
    defaults = [None] * (len(arguments.args) - len(arguments.defaults)) + arguments.defaults
    texts = [default and ast.unparse(default) for default in defaults + arguments.kw_defaults]
    names = [argument.arg for argument in arguments.args + arguments.kwonlyargs]
    return names[: len(arguments.args)], dict(zip(names, texts, strict=True))


# It drew the surviving fraction of a curve that was made for another measure.
CORRECTED = {("plot.survival", "measure", "'surviving_fraction'")}


@pytest.mark.parametrize(
    "release", ["released_api.txt", "released_api_2.txt", "released_api_3.txt"]
)
def test_the_released_interface_is_only_added_to(release):
    """They are those of commits 0c4172f, ff7c1eb and c4b97ec, and never change."""
    today = {line.partition("(")[0]: line for line in describe()}
    for line in (ROOT / "tests" / release).read_text(encoding="utf-8").splitlines():
        function = line.partition("(")[0]
        old_order, old = parameters_of(line)
        new_order, new = parameters_of(today[function])
        assert new_order[: len(old_order)] == old_order, line
        for name, default in old.items():
            assert name in new, line
            assert default in (None, new[name]) or (function, name, default) in CORRECTED, line
        assert all(new[name] for name in new.keys() - old.keys()), line


def test_every_public_name_is_in_the_reference():
    listed = re.findall(
        r"^::: topocascade\.(\S+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.M
    )
    assert sorted(listed) == sorted(public_names())


def test_importing_loads_no_large_library():
    code = "import sys, topocascade; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], encoding="utf-8").split()
    assert not {"matplotlib", "pandas", "igraph", "numba", "scipy", "networkx"} & set(loaded)
