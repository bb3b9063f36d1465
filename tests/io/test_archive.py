"""`save` and `load`: the round trip, users' code, and files that cannot be loaded."""

import dataclasses
import io
import json
import random
import warnings
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from typer.testing import CliRunner

import topocascade as tc
from tests.io import archive_cases as cases
from topocascade.cli.commands import app
from topocascade.io import archive
from topocascade.running.fingerprint import Fingerprint
from topocascade.scenario.file import parse_scenario


@pytest.fixture(autouse=True)
def _no_unexpected_warning():
    """The examples are tiny, and would get warnings about rounding and too few trials."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tc.TopocascadeWarning)
        yield


@pytest.fixture(scope="module")
def systems(tmp_path_factory):
    return cases.systems(tmp_path_factory.mktemp("grid"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.zip"


def reloaded(thing, path):
    tc.save(thing, path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return tc.load(path)


def assert_same(loaded, original):
    """Hold a loaded value against the original, by its content and its types."""
    if isinstance(original, tc.Result):
        names = ["system", "strategy", "steps", "coupling", "served", "lost_load", "collapsed"]
        if isinstance(original, tc.SimulationResult):
            names += ["nodes", "edges", "causes", "largest_components"]
        assert repr(loaded) == repr(original)
        assert loaded._repr_html_() == original._repr_html_()
        for name in names:
            assert_same(getattr(loaded, name), getattr(original, name))
        return
    assert type(loaded) is (dict if isinstance(original, dict) else type(original))
    if isinstance(original, pd.DataFrame | pd.Series):
        check = getattr(pd.testing, f"assert_{'frame' if original.ndim == 2 else 'series'}_equal")
        check(loaded, original, check_exact=True, check_index_type=True)
        assert loaded.attrs == original.attrs
    elif isinstance(original, np.ndarray):
        np.testing.assert_array_equal(loaded, original, strict=True)
    elif isinstance(original, tc.Risk | tc.Plan | tc.Restoration | tc.Dismantling):
        for field in dataclasses.fields(original):
            assert_same(getattr(loaded, field.name), getattr(original, field.name))
    elif isinstance(original, dict):
        assert list(loaded) == list(original)
        for key in original:
            assert_same(loaded[key], original[key])
    else:
        assert repr(loaded) == repr(original) or "0x" in repr(original)
        if type(original).__module__.startswith("topocascade"):
            assert Fingerprint(loaded).digest == Fingerprint(original).digest


def test_descriptions_and_plain_values_come_back_as_they_were(path):
    things = [*cases.descriptions(), *cases.plain_values(), cases.table(), cases.table()["kind"]]
    things += [cases.table().iloc[:0], cases.table()[[]], np.eye(2, dtype=np.float32)]
    for loaded, original in zip(reloaded(things, path), things, strict=True):
        assert_same(loaded, original)


def test_a_matrix_keeps_the_names_that_it_is_checked_by(path, systems):
    swapped = tc.System(dict(reversed(systems["paper"].networks.items())))
    for strategy in reloaded(cases.descriptions()[-5::4], path):
        with pytest.raises(ValueError, match="is labelled"):
            tc.simulate(swapped, tc.RandomAttack(0.1), strategy)


@pytest.mark.parametrize("is_drawn", [False, True])
def test_a_loaded_system_gives_the_same_cascades(path, systems, is_drawn):
    for name, described in systems.items():
        system = described.sample(rng=5) if is_drawn else described
        loaded = reloaded(system, path)
        assert_same(loaded, system)
        strategy = tc.SWO() if name in ("paper", "sparse") else tc.SBD()
        for seed in range(2):
            runs = [
                tc.simulate(s, tc.RandomAttack(0.3), strategy, rng=seed) for s in (loaded, system)
            ]
            assert_same(*runs)


def test_a_loaded_system_goes_on_with_the_same_checkpoint(path, systems, tmp_path):
    system = systems["sparse"].sample(rng=1)
    options = {"sizes": [0.1, 0.3], "checkpoint": tmp_path / "run.jsonl", "workers": 1}
    first = tc.survival_curve(system, tc.RandomAttack(), **options)
    stored = options["checkpoint"].read_bytes()
    assert_same(tc.survival_curve(reloaded(system, path), tc.RandomAttack(), **options), first)
    assert options["checkpoint"].read_bytes() == stored


def assert_goes_on_alike(loaded, original):
    """Hold what a loaded result has to compute against the original's."""
    assert loaded.measure("served") == original.measure("served")
    if original.n_steps:
        states = [result.state_at(original.n_steps) for result in (loaded, original)]
        assert_same(*(state.released for state in states))
    if isinstance(original, tc.SimulationResult):
        assert loaded.measure("connected_pairs") == original.measure("connected_pairs")
        assert nx.utils.graphs_equal(loaded.to_networkx(), original.to_networkx())


def test_the_result_of_every_kind_of_cascade_comes_back(path, systems):
    results = cases.results(systems)
    loaded = reloaded(reloaded(results, path), path)
    assert_same(loaded, results)
    assert not any("_cascade" in vars(result) for result in loaded.values())
    for name, result in results.items():
        assert_goes_on_alike(loaded[name], result)


@pytest.mark.slow
def test_the_answer_to_every_question_comes_back(path, systems):
    answers = cases.answers(systems)
    assert_same(reloaded(answers, path), answers)


def test_an_attack_from_a_table_still_matches_labels_by_their_text(path):
    nodes = tc.NodeAttack(pd.DataFrame({"node": ["1"]}))
    edges = tc.EdgeAttack(pd.DataFrame({"node": ["2"], "other_end": ["3"]}))
    attack = reloaded([nodes, edges], path)
    assert_same(attack[1], edges)
    assert_same(*(tc.simulate(tc.lattice(5), each) for each in (attack, [nodes, edges])))


def test_what_was_shared_stays_shared(path, systems):
    result = tc.simulate(systems["protected"], tc.RandomAttack(0.2), rng=1)
    loaded = reloaded({"result": result, "system": result.system}, path)
    assert loaded["result"].system is loaded["system"]


def test_another_librarys_graph_loads_as_a_topology(path):
    graph = nx.les_miserables_graph()
    assert nx.utils.graphs_equal(reloaded(graph, path).to_networkx(), graph)


LABELS = st.recursive(
    st.integers() | st.text(max_size=3) | st.floats(allow_nan=False) | st.dates(),
    lambda inner: st.tuples(inner, inner),
    max_leaves=3,
)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(LABELS, min_size=2, max_size=8, unique=True), st.booleans(), st.integers(0, 999))
def test_any_small_study_comes_back(tmp_path_factory, labels, directed, seed):
    rng = np.random.default_rng(seed)
    ends = rng.integers(len(labels), size=(2, 12))
    graph = tc.Topology.from_edges(labels, *ends, directed=directed)
    network = tc.Network(graph, load=tc.uniform(1, 2), tolerance=rng.random(len(labels)))
    system = tc.System({"A": network, "B": network}, loss=rng.choice([0, 0.2]))
    attack = [tc.RandomAttack(rng.random() / 2), tc.NodeAttack(labels[:1], on="B", step=1)]
    result = tc.simulate(system, attack, tc.FCC(alpha=rng.random(), beta=0.5), rng=seed)
    path = tmp_path_factory.getbasetemp() / "property.zip"
    loaded = reloaded({"system": system, "attack": attack, "result": result}, path)
    assert repr(loaded["system"].networks["A"].topology.labels) == repr(graph.labels)
    again = tc.simulate(loaded["system"], loaded["attack"], loaded["result"].strategy, rng=seed)
    assert_same(again, result)
    assert_same(loaded["result"], result)
    assert_goes_on_alike(loaded["result"], result)


# --------------------------------------------------------------------------------------------------
# Users' code
# --------------------------------------------------------------------------------------------------


class Neighbourly(tc.Rule):
    def failing(self, network, rng):
        return network.adjacency @ ~network.alive >= 2


class Halves:
    def coupling(self, state):
        return np.full((2, 2), 0.5)


def test_a_system_with_a_function_is_refused_and_its_sample_is_not(path):
    network = tc.Network(tc.erdos_renyi(9, mean_degree=3), load=lambda g: g.degree, tolerance=1)
    system = tc.System({"A": network, "B": network}, links=lambda g, rng: [(("A", 0), ("B", 1))])
    with pytest.raises(TypeError, match=r"\['city'\] cannot be saved.*system.sample\(rng="):
        tc.save({"city": system}, path)
    assert not path.exists()
    assert_same(reloaded(system.sample(rng=1), path), system.sample(rng=1))


def test_a_result_with_a_users_rule_opens_with_its_tables(path):
    network = tc.Network(tc.lattice(4, 4), rules=[Neighbourly()])
    result = tc.simulate(network, tc.RandomAttack(0.3), rng=1)
    with pytest.warns(tc.ResultWarning, match="without an object of the class Neighbourly"):
        tc.save(result, path)
    loaded = tc.load(path)
    assert_same(loaded.causes, result.causes)
    assert repr(loaded) == repr(result)
    with pytest.raises(ValueError, match="Neighbourly, which was not saved"):
        loaded.state_at(1)
    with pytest.raises(TypeError, match=r"\['system'\].*Neighbourly"):
        tc.save({"result": result, "system": result.system}, path)


def test_a_users_coupling_is_replayed_from_its_matrices(path, systems):
    result = tc.simulate(systems["sparse"], tc.RandomAttack(0.3), Halves(), rng=1)
    assert_goes_on_alike(reloaded(result, path), result)


def test_a_distribution_without_a_name_is_refused_but_its_results_are_not(path):
    law = stats.rv_histogram(([1, 2], [1, 2, 3]), density=False)
    network = tc.Network(tc.complete(9), load=law, capacity=4)
    with pytest.raises(TypeError, match=r"rv_histogram.*array of draws"):
        tc.save(network, path)
    result = tc.simulate(network, tc.RandomAttack(0.3), rng=1)
    assert_same(reloaded(result, path).nodes, result.nodes)


# --------------------------------------------------------------------------------------------------
# Failed saves, and files that cannot be loaded
# --------------------------------------------------------------------------------------------------


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file_whole(path, monkeypatch, error):
    tc.save("earlier", path)

    def fail(*arguments, **keywords):
        raise error

    monkeypatch.setattr(np.lib.format, "write_array", fail)
    with pytest.raises(type(error)):
        tc.save(cases.town(), path)
    assert tc.load(path) == "earlier"
    assert list(path.parent.iterdir()) == [path]


def members_of(path):
    with zipfile.ZipFile(path) as file:
        return {name: file.read(name) for name in file.namelist()}


def write_members(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, data in members.items():
            file.writestr(name, data)


def as_npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("member", "old", "new", "message"),
    [
        ("topocascade.json", b'"version": 1', b'"version": 2', "version 2.*Upgrade"),
        ("content.json", b'"random_attack"', b'"meteor"', "'meteor'.*Upgrade"),
        ("content.json", b'"random_attack"', b'"curve_task"', "'curve_task'"),
        ("content.json", b'"size"', b'"__class__"', "option '__class__'"),
        ("content.json", b'"size":0.5', b'"size":1.5', "damaged.*size"),
        ("content.json", b'"low":1.0', b'"low":9.0', "damaged.*uniform"),
        ("content.json", b'"gamma"', b'"describe"', "SciPy distribution 'describe'"),
        ("arrays/1.npy", None, as_npy(np.array([1, 0, 9, 1], np.uint32)), "nodes that it does not"),
        ("arrays/1.npy", None, as_npy(np.array([2, 0, 2, 1], np.uint32)), "damaged.*edge"),
        ("arrays/1.npy", None, as_npy(np.array([{}] * 4)), "damaged.*type object"),
        ("arrays/1.npy", b"(4,)", b"(9,)", "damaged.*wrong length"),
    ],
    ids=range(11),
)
def test_a_changed_file_is_refused_with_its_name_and_the_cause(path, member, old, new, message):
    tc.save([tc.lattice(3), tc.RandomAttack(0.5), tc.uniform(1, 2), stats.gamma(2)], path)
    members = members_of(path)
    assert old is None or old in members[member]
    members[member] = new if old is None else members[member].replace(old, new)
    write_members(path, members)
    with pytest.raises(ValueError, match=f"study.zip: .*{message}"):
        tc.load(path)


def test_foreign_and_cut_files_are_told_apart(path):
    tc.save(cases.town(), path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match=r"study.zip: it is damaged"):
        tc.load(path)
    path.write_text("a,b\n1,2\n", encoding="utf-8")
    with pytest.raises(ValueError, match=r"study.zip: it was not written by save"):
        tc.load(path)
    write_members(path, {"stops.txt": "stop_id"})
    with pytest.raises(ValueError, match=r"study.zip: it was not written by save"):
        tc.load(path)


def test_a_file_beyond_the_limit_is_refused_before_it_is_read(path, monkeypatch):
    tc.save("x" * 10**6, path)
    assert path.stat().st_size < 10**4
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(ValueError, match=r"would unpack to 1,000,.*limit is 100,000"):
        tc.load(path, max_bytes=10**5)


def test_a_cascade_that_takes_another_course_is_not_passed_off_as_the_saved_one(path):
    ring = tc.Network(tc.lattice(6, periodic=True), load=10, capacity=14)
    tc.save(tc.simulate(ring, tc.NodeAttack([0])), path)
    members = members_of(path)
    members["content.json"] = members["content.json"].replace(b"14.0", b"16.0")
    write_members(path, members)
    assert tc.load(path).collapsed
    with pytest.raises(ValueError, match="takes another course"):
        tc.load(path).state_at(1)


def places_in(json_value):
    """Yield each container in some JSON, with each of its keys."""
    if isinstance(json_value, dict | list):
        for key in json_value if isinstance(json_value, dict) else range(len(json_value)):
            yield json_value, key
            yield from places_in(json_value[key])


@pytest.mark.slow
def test_the_loader_survives_fuzzing(path, systems):
    result = tc.simulate(systems["service"], tc.RandomAttack(0.3), rng=1)
    tc.save([result, systems["sparse"].sample(rng=1), systems["grid"], cases.table()], path)
    whole, members, rng = path.read_bytes(), members_of(path), random.Random(0)
    refusals = []
    for attempt in range(400):
        if attempt % 2:
            damaged = bytearray(whole)
            damaged[rng.randrange(len(whole))] ^= 1 << rng.randrange(8)
            path.write_bytes(damaged)
        else:
            content = json.loads(members["content.json"])
            container, key = rng.choice(list(places_in(content)))
            entry = {"type": "entry", "index": rng.randrange(20)}
            container[key] = rng.choice([None, -1, 10**15, "x", [], {}, 0.5, entry])
            write_members(path, members | {"content.json": json.dumps(content)})
        try:
            loaded = tc.load(path)
        except ValueError as error:
            refusals.append(str(error))
        else:
            if attempt % 2:  # The bit was one that nothing reads, such as a member's date.
                assert_same(loaded[0], result)
    assert len(refusals) > 200
    assert all(message.startswith(f"Cannot load {path}: it ") for message in refusals)


def test_the_file_is_plain_json_and_arrays(path):
    tc.save(tc.lattice(3), path)
    header = json.loads(members_of(path)["topocascade.json"])
    assert (header["format"], header["version"]) == (archive.FORMAT, 1)
    assert header["written_by"]["topocascade"] == tc.__version__
    with np.load(path) as arrays:
        assert arrays["arrays/1"].tolist() == [1, 0, 2, 1]


def test_inspect_shows_what_a_file_holds(path):
    tc.save({"graph": cases.town(), "table": cases.table(), "attack": tc.RandomAttack(0.5)}, path)
    shown = CliRunner().invoke(app, ["inspect", str(path)]).output
    assert shown.startswith("format: topocascade archive, version 1\nwritten by: topocascade ")
    assert "entry 'graph': <Topology: 6 nodes, 7 edges>\nentry 'table': a table of 3 rows" in shown
    with pytest.raises(ValueError, match=r"load\(path\)"):
        tc.read_graph(path)


def test_a_scenario_starts_from_a_saved_system(path, systems):
    def system_of(keys, entry):
        saved = f'saved = {{ path = "study.zip"{entry} }}'
        text = f'version = 1\n{keys}\n{saved}\n[experiment]\ntype = "contingencies"'
        return parse_scenario(text, path.parent, "study.toml").setups[0].system

    result = tc.simulate(systems["sparse"], tc.RandomAttack(0.1), rng=1)
    tc.save({"city": systems["service"], "run": result, "attack": tc.RandomAttack()}, path)
    assert_same(system_of("", ', entry = "city"'), systems["service"])
    assert_same(system_of("", ', entry = "run"'), result.system)
    for keys, entry, message in [
        ("", "", "Set entry to one of 'city'"),
        ("", ', entry = "attack"', "it holds a RandomAttack"),
        ("loss = 0.1", ', entry = "city"', "whole system. Remove 'loss'"),
    ]:
        with pytest.raises(ValueError, match=message):
            system_of(keys, entry)
