"""The digest of an experiment, and of the variables that a user's code reads."""

import collections
import dataclasses
import functools
import importlib
import inspect
import logging
import pkgutil
import re
import runpy
import sys
import threading
import types
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import topocascade as tc
from tests.running import sweeps_v1
from topocascade._support.stored import NO_DEFAULT, TAGS, option_defaults, stored
from topocascade.attacks.base import Attack
from topocascade.graphs.builders import Builder
from topocascade.model.distributions import Distribution
from topocascade.model.links import Linking
from topocascade.running.fingerprint import Fingerprint

ON_A = tc.RandomAttack(on="A")


def digest(value):
    return Fingerprint(value).digest


def all_digests(value):
    found = Fingerprint(value)
    return found.digest, found.variables()


def defined(source, name="made", **variables):
    exec(source, variables)
    return variables[name]


def reading(body, **variables):
    return defined(f"def made(state):\n    {body}", **variables)


def settings_module(stay):
    module = types.ModuleType("settings")
    module.STAY = stay
    return module


def with_attribute(function, **attributes):
    vars(function).update(attributes)
    return function


class Keep:
    def __init__(self, share):
        self.share = share

    def coupling(self, state):
        return [[self.share, 1 - self.share]] * 2


class Outskirts(Attack):
    checkpoint_identity = "1"

    def scores(self, network, rng):
        return -network.topology.degree


class Slotted(tc.SWO):
    __slots__ = ("own",)


def slotted(own):
    strategy = Slotted()
    object.__setattr__(strategy, "own", own)
    return strategy


def network(topology=None, **values):
    return tc.Network(topology or tc.complete(2), **{"load": 1, "tolerance": 1} | values)


RANDOM = tc.erdos_renyi(9, mean_degree=2)
MAKERS = {
    "global": lambda x: reading("return STAY", STAY=x),
    "global named load": lambda x: reading("return load * state.load", load=x),
    "global that is written to": lambda x: reading(
        "PLAN['last'] = 1; return PLAN['stay']", PLAN={"stay": x}
    ),
    "list that is appended to": lambda x: reading("L.append(1); return L[0]", L=[x]),
    "global that is assigned": lambda x: reading("global N; N += 1", N=x),
    "class attribute that is assigned": lambda x: defined(
        f"class made:\n  stay = {x}\n  def coupling(self, s): self.stay += 0"
    )(),
    "special method": lambda x: defined(f"class made:\n  def __getattr__(s, n): return {x}")(),
    "module": lambda x: reading("return m.STAY", m=settings_module(x)),
    "helper": lambda x: reading("return helper(state)", helper=reading("return X", X=x)),
    "attribute of a function": lambda x: with_attribute(reading("pass"), stay=x),
    "cached function": lambda x: functools.cache(reading(f"return {x}")),
    "library's closure": lambda x: functools.singledispatch(reading(f"return {x}")).dispatch(int),
    "vectorized": lambda x: np.vectorize(reading(f"return {x}")),
    "bound builtin": lambda x: reading("return get('stay')", get={"stay": x}.get),
    "partial": lambda x: functools.partial(nx.path_graph, x),
    "whole or float": lambda x: Keep(1 if x == 3 else 1.0),
    "array's type": lambda x: Keep(np.ones(2, int if x == 3 else float)),
    "long whole numbers": lambda x: Keep(np.array([2**60 + x])),
    "deque": lambda x: Keep(collections.deque([x])),
    "table": lambda x: Keep(pd.DataFrame({"a": [1, 2]}, index=["b", x])),
    "order of categories": lambda x: Keep(pd.Series(pd.Categorical([3, 4], [x, 7 - x]))),
    "pattern": lambda x: Keep(re.compile(str(x))),
    "which way is worse": lambda x: tc.Measure(len, worse="lower" if x == 3 else "higher"),
    "measure": lambda x: tc.Measure(lambda result: x, worse="higher"),
    "graph": lambda x: Keep(nx.Graph([(0, 1)], stay=x)),
    "generator": lambda x: Keep(np.random.default_rng(x)),
    "slots": slotted,
    "stated": lambda x: with_attribute(Keep(0), checkpoint_identity=x),
    "stated by a method": lambda x: with_attribute(Keep(0), checkpoint_identity=lambda: [x]),
    "stated alike by two classes": lambda x: type(f"C{x}", (), {"checkpoint_identity": 1})(),
    "stated, and our option": lambda x: Outskirts(x / 10),
    "stated, and its count": lambda x: Outskirts(count=x),
    "count of a user's attack": lambda x: ByLoad(count=x),
    "count": lambda x: tc.RandomAttack(count=x),
    "edges": lambda x: tc.TargetedAttack(of="nodes" if x == 3 else "edges", by="betweenness"),
    "recalculated": lambda x: tc.TargetedAttack(recalculate=x == 3),
    "hazard": lambda x: tc.Hazard({"A": lambda network, rng: x / 10}),
    "demand": lambda x: network(demand=[1, x]),
    "closure": lambda x: network(lambda rng: nx.path_graph(x)),
    "topology": lambda x: network(nx.path_graph(x)),
    "edge weight": lambda x: network(nx.Graph([(0, 1, {"weight": x})])),
    "extras": lambda x: dataclasses.replace(tc.lattice(2), extras={"buses": np.array([x])}),
    "values": lambda x: network(load=[1, x]),
    "function of the graph": lambda x: network(RANDOM, load=lambda g: g.degree**x),
    "score": lambda x: tc.TargetedAttack(by=lambda g: g.degree % x),
    "law": lambda x: network(load=stats.gamma(x)),
    "newer law": lambda x: network(load=stats.Uniform(a=0, b=x)),
    "rare atom": lambda x: network(load=stats.rv_discrete(values=([1, x], [1 - 1e-9, 1e-9]))),
    "rule": lambda x: tc.System({"A": network(RANDOM)}, links=tc.matched(share=x / 10)),
    "order of networks": lambda x: tc.System(dict.fromkeys("AB" if x == 3 else "BA", network())),
    "sample": lambda x: tc.System({"A": network(RANDOM)}).sample(rng=x),
}


@pytest.mark.parametrize("name", MAKERS)
def test_descriptions_are_told_apart(name):
    make = MAKERS[name]
    assert all_digests(make(3)) == all_digests(make(3)) != all_digests(make(4))


def test_the_description_behind_a_sample_counts(pair):
    sampled = pair(100).sample(rng=1).networks["A"]
    rebuilt = tc.Network(sampled.topology, load=sampled.load, free_space=sampled.free_space)
    assert digest(pair(100).sample(rng=1).networks["A"]) == digest(sampled) != digest(rebuilt)


def test_what_only_maps_need_changes_no_digest():
    for extras in ({}, {"buses": 1}):
        plain = dataclasses.replace(tc.lattice(2), extras=extras)
        drawn = dataclasses.replace(plain, extras=extras | {"polylines": np.ones(2), "crs": "x"})
        assert digest(plain) == digest(drawn)


SOURCE = """
import dataclasses

@dataclasses.dataclass
class Keep:
    share: float = 0.5

    def coupling(self, state):
        return [f"{row:>{self.share}} {'a'}" for row in (1, 2)]

made = Keep(), lambda result: result.n_steps, dict(trials=1)
"""


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("import", "# A comment.\n\nimport", False),
        ("(1, 2)", "(  # two rows\n 1, 2,)", False),
        ("trials=1", "trials=2", False),
        ("(1, 2)", "(1, 3)", True),
        ("n_steps", "served", True),
        ("Keep", "Hold", True),
    ],
)
def test_code_goes_by_its_source_without_comments_and_layout(old, new, counts, tmp_path):
    digests = set()
    for source in (SOURCE, SOURCE.replace(old, new)):
        (tmp_path / "script.py").write_text(source, encoding="utf-8")
        digests.add(digest(runpy.run_path(tmp_path / "script.py")["made"][:2]))
    assert len(digests) == 1 + counts


def test_the_digest_of_code_is_the_same_in_every_python(tmp_path):
    (tmp_path / "script.py").write_text(SOURCE, encoding="utf-8")
    assert digest(runpy.run_path(tmp_path / "script.py")["made"][:2])[:16] == "989500113ad6ea98"


@pytest.mark.parametrize("kind", [pd.Series, pd.DataFrame])
def test_a_tables_attrs_count(kind):
    plan = kind([1])
    code = reading("return PLAN.attrs['stay']", PLAN=plan)
    plan.attrs["stay"] = 0
    before = all_digests(code)
    plan.attrs["stay"] = 1
    assert all_digests(code) != before


def test_a_users_module_may_have_a_standard_name(monkeypatch):
    module = types.ModuleType("sched")
    module.__file__ = "/study/sched.py"
    monkeypatch.setitem(sys.modules, "sched", module)
    exec("class Keep: pass", vars(module))
    assert Fingerprint(module.Keep()).code


def test_use_changes_no_digest(pair):
    class Mine(tc.SWO):
        def coupling(self, state):
            with lock:
                log.debug("step")
            return super().coupling(state)

    lock, log = threading.Lock(), logging.getLogger("mine")
    graph = nx.path_graph(30)
    first = network(lambda rng: graph, load=stats.gamma(2))
    experiment = tc.System({"A": first, "B": pair(50).networks["A"]}), ON_A, Mine(stay=(0.1, 1))
    before = all_digests(experiment)
    tc.simulate(experiment[0], tc.RandomAttack(0.2), experiment[2])
    assert all_digests(experiment) == before


def importing(rng):
    import tqdm  # noqa: F401

    return tc.complete(30)


class ByLoad(Attack):
    def scores(self, network, rng):
        return network.load


@pytest.mark.parametrize(
    "make",
    [
        lambda: (tc.System(sweeps_v1.own_networks()), ON_A),
        lambda: (sweeps_v1.pair(), ON_A, sweeps_v1.Informed()),
        lambda: (sweeps_v1.pair(importing), ByLoad()),
    ],
    ids=["subclass of Network", "our results", "import of a package"],
)
@pytest.mark.filterwarnings("error")
def test_ordinary_programs_resume_their_own_checkpoints(make, tmp_path):
    experiment = make()
    first, more = (
        tc.critical_attack(*experiment, trials=trials, checkpoint=tmp_path / "c")
        for trials in (1, 2)
    )
    assert first.values[0] == more.values[0]


def test_a_rename_or_a_new_option_with_a_default_changes_no_digest(monkeypatch):
    @stored("test")
    @dataclasses.dataclass
    class Before:
        first: int
        second: int

    @stored("test", derived=("cache",), renamed={"other": "second"})
    @dataclasses.dataclass
    class After:
        other: int
        first: int
        later: int | None = 5
        cache: int = 0

    try:
        assert digest(Before(1, 2)) == digest(After(2, 1, cache=9))
        assert len({digest(After(2, 1, later)) for later in (5, 6, None)}) == 3
    finally:
        del TAGS[Before], TAGS[After]


@functools.cache
def our_classes():
    names = [found.name for found in pkgutil.walk_packages(tc.__path__, "topocascade.")]
    modules = [importlib.import_module(name) for name in names if "__main__" not in name]
    members = (member for module in modules for member in vars(module).values())
    return {m for m in members if inspect.isclass(m) and m.__module__.startswith("topocascade.")}


def can_reach_a_digest(cls):
    if inspect.isabstract(cls) or getattr(cls, "_is_protocol", False) or cls.__name__[0] == "_":
        return False
    if cls.__subclasses__() and not hasattr(tc, cls.__name__):  # a base that only we use
        return False
    is_strategy_or_flow = any(hasattr(cls, method) for method in ("coupling", "route", "solve"))
    is_checkpointed_task = cls.__name__.endswith("Task") and ".experiments." in cls.__module__
    in_model = issubclass(cls, Attack | Builder | Distribution | Linking)
    is_public = getattr(tc, cls.__name__, None) is cls
    declares_traits = hasattr(cls, "__traits__")
    return (
        in_model or is_checkpointed_task or (is_public and (is_strategy_or_flow or declares_traits))
    )


def test_every_class_that_can_reach_a_digest_has_a_tag_of_its_own():
    assert [cls for cls in our_classes() if can_reach_a_digest(cls) and cls not in TAGS] == []
    tags = [tag.name for tag in TAGS.values()]
    assert len(tags) == len(set(tags))


def test_what_the_readers_return_holds_no_untagged_object():
    inputs = sweeps_v1.INPUTS
    roads = inputs / "roads_net.tntp", inputs / "roads_flow.tntp"
    systems = [
        tc.read_matpower(inputs / "grid.m", flow=tc.DCFlow()),
        tc.read_tntp(*roads, tolerance=1),
        tc.read_layers(inputs / "tracks.csv", nodes=inputs / "stations.csv"),
        tc.line_graph(tc.lattice(2, 2)),
        network(load=None, flow=tc.ShortestPaths()),
    ]
    assert Fingerprint(systems).covers_all


def test_every_argument_of_a_tagged_class_is_hashed():
    our_classes()
    unhashed = {
        (tag.name, name)
        for cls, tag in TAGS.items()
        for name in inspect.signature(cls).parameters
        if name not in {*option_defaults(cls), *tag.renamed.values()}
    }
    in_the_matrix = {("fcc", "alpha"), ("fcc", "beta")}
    in_the_size = {("attack", "count")}  # see MAKERS
    # What a search says of its answer changes no cascade.
    of_an_order = "order", "measure", "area", "ranking", "ranking_area", "skipped", "system"
    findings = {("dismantling", name) for name in of_an_order}
    findings |= {("worst_attack", "skipped"), ("worst_attack", "_is_share")}
    findings |= {("critical_attack", "survives_again"), ("critical_attack", "rng")}
    for_messages = {("named_parts", "argument"), ("named_parts", "rows")}
    expected = in_the_matrix | in_the_size | findings | for_messages
    # Only a network's own profile is ever smoothed, and that follows from the network.
    expected |= {("profile", "sample_size")}
    assert {(tag, name) for tag, name in unhashed if name != "point"} == expected


def stored_options():
    our_classes()
    return {
        f"{tag.name}.{tag.renamed.get(name, name)}"
        + ("" if default is NO_DEFAULT else f"={default!r}")
        for cls, tag in TAGS.items()
        for name, default in option_defaults(cls).items()
    }


def test_no_stored_option_has_lost_its_name_or_changed_its_default():
    """Add new options to the file when they are released. Never change a line of it."""
    pinned = Path(__file__).with_name("stored_options.txt").read_text(encoding="utf-8").splitlines()
    # An option at its default is in no digest, and no call with a checkpoint could set this one.
    never_stored = {"screen_task.harmless_last=True"}
    assert set(pinned) - stored_options() == never_stored


def pinned_experiments():
    grid = tc.Network(tc.lattice(3, 3), load=[1] * 9, free_space=stats.gamma(2), connected=[0])
    models = [tc.scale_free(9, exponent=3, mean_degree=2), tc.rewired(RANDOM)]
    others = [tc.Network(m, load=tc.uniform(1, 2), capacity=tc.exponential(3, 2)) for m in models]
    system = tc.System(dict(zip("ABC", [grid, *others], strict=True)), links=tc.matched("degree"))
    return {
        "system": system,
        "links": tc.System({"A": grid, "B": grid}, links=[(("A", 0), ("B", 1))], fallback="drop"),
        "attacks": [ON_A, tc.NodeAttack("x", step=2), tc.TargetedAttack(0.1, by="load")],
        "strategies": [tc.FCC(alpha=0.5, beta=1), tc.SBD(), tc.SWO(stay=(0.5, 1)), tc.LocalSWO()],
        "stated": Outskirts(0.5),
    }


PINNED = {
    "attacks": "81f06c304e43faef",
    "links": "581c2ad93a9997c1",
    "stated": "ef6d43bee6fc4171",
    "strategies": "0cb79d770776d03b",
    "system": "029c166ee568dee7",
}


def test_digests_stay_as_they_are():
    assert {name: digest(value)[:16] for name, value in pinned_experiments().items()} == PINNED


def test_the_digests_of_whole_calls_stay_as_they_are(pair, tmp_path):
    options = {"rng": 1, "workers": 1}
    tc.survival_curve(pair(50), ON_A, sizes=[0.1], checkpoint=tmp_path / "curve", **options)
    tc.critical_attack(pair(50), ON_A, checkpoint=tmp_path / "critical", **options)
    tc.scan(
        pair, {"n": [50], "size": [0.1]}, ON_A, measure=["failed", "critical_size", "robustness"],
        checkpoint=tmp_path / "scan", **options,
    )  # fmt: skip
    digests = {
        p.name: p.read_text(encoding="utf-8").split('"experiment": "')[1][:16]
        for p in tmp_path.iterdir()
    }
    assert digests == {
        "critical": "f65dd6c323c8f30b",
        "curve": "3fa67a539b8a3440",
        "scan": "e60dded6d08e7cac",
    }
