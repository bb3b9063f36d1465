"""Checkpoints of the versions 1, 2 and 3, which the commits 0c4172f, ff7c1eb and c4b97ec wrote."""

import re
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from tests.running import sweeps_v1, sweeps_v2, sweeps_v3
from topocascade.running.checkpoints import Checkpoint

# Their digests of version 1 hold draws from SciPy, whose last bits differ between machines.
HOLD_DRAWS = {"scipy", "no_mean"}
BY_REPLAY = "can no longer be computed. It is resumed, since a replay"


def copy_of(name, folder, version=1):
    stored = Path(__file__).with_name(f"checkpoints_v{version}") / f"{name}.jsonl"
    return Path(shutil.copy(stored, folder))


def said_by(sweep, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outcome = sweep(workers=1, **options)
    return as_table(outcome), [str(w.message) for w in caught if "checkpoint" in str(w.message)]


def assert_refused(sweep, path, match="another experiment"):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=match):
        sweep(checkpoint=path, workers=1)
    assert path.read_bytes() == before


def as_table(outcome):
    if isinstance(outcome, tc.Risk):
        return pd.concat([outcome.trials, outcome.nodes])
    return pd.DataFrame(outcome.values) if isinstance(outcome, tc.CriticalAttack) else outcome


def stored_sweeps(folder):
    """The calls that wrote checkpoints_v1 at commit 0c4172f, and checkpoints_v2 at ff7c1eb."""
    networks = {
        "A": tc.Network(tc.erdos_renyi(30, mean_degree=4), load=tc.uniform(1, 2), tolerance=1),
        "B": tc.Network(nx.path_graph("xyz"), load=[1, 2, 3], free_space=tc.exponential(3, 1)),
    }
    system = tc.System(networks, links=[(("A", 0), ("B", "x"))], fallback="nearest")
    strategies = [tc.FCC(alpha=0.5, beta=1), tc.SBD(), tc.SWO(stay=(0.5, 1)), tc.LocalSWO()]
    attack = [
        tc.TargetedAttack(on="A", by="load"),
        tc.NodeAttack(["y"], step=2),
        tc.RandomAttack(0.1, on="A"),
    ]
    options = {
        name: {"rng": 1, "checkpoint": folder / f"{name}.jsonl"}
        for name in ("curve", "map", "screen")
    }
    return [
        tc.survival_curve(system, attack, strategies, sizes=np.arange(9) / 8, **options["curve"]),
        tc.coupling_map(system, attack, grid=2, threshold=0.5, **options["map"]),
        tc.contingencies(system, **options["screen"]),
    ]


@pytest.mark.parametrize("folder", ["checkpoints_v1", "checkpoints_v2"])
def test_released_checkpoints_open_whole(folder, tmp_path, tasks_run):
    shutil.copytree(Path(__file__).with_name(folder), tmp_path / "stored")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*computed again")
        stored = stored_sweeps(tmp_path / "stored")
    assert tasks_run == []
    # A half-finished one can be resumed only while the same seed makes the same draws.
    for old, new in zip(stored, stored_sweeps(tmp_path / "new"), strict=True):
        pd.testing.assert_frame_equal(old, new)


USERS_V1 = sweeps_v1.USERS | {n: sweeps_v1.IN_DOUBT[n] for n in ("plan", "class_attribute", "log")}
RIGHT = {
    **{(1, name): (make, False) for name, make in sweeps_v1.OURS.items()},
    **{(1, name): (make, name != "subclass_of_system") for name, make in USERS_V1.items()},
    **{(2, name): (make, False) for name, make in sweeps_v2.OURS.items()},
    **{(2, name): (make, True) for name, make in sweeps_v2.USERS.items()},
    **{(3, name): (make, False) for name, make in sweeps_v3.OURS.items()},
}
HOLD_SHAPES = {(2, "geodataframe"), (2, "geodataframe_lines")}


@pytest.mark.parametrize(("version", "name"), RIGHT)
def test_they_open_whole_and_go_on(version, name, tmp_path, tasks_run):
    make, by_replay = RIGHT[version, name]
    sweep, path = make(), copy_of(name, tmp_path, version)
    _, said = said_by(sweep, checkpoint=path)
    assert tasks_run == []
    if not (version == 1 and name in HOLD_DRAWS):
        expected = by_replay or (version, name) in HOLD_SHAPES
        assert [BY_REPLAY in message for message in said] == [True] * expected
    trials = sweep.keywords.get("trials", 1) + 1
    resumed, _ = said_by(sweep, checkpoint=path, trials=trials)
    if by_replay:  # it now has today's digest
        assert said_by(sweep, checkpoint=path)[1] == []
    assert {trial for trial, _ in tasks_run} == {trials - 1}
    pd.testing.assert_frame_equal(resumed, said_by(sweep, trials=trials)[0], check_exact=True)


SCREENS = {
    **{(2, name): make for name, make in sweeps_v2.SCREENS.items()},
    **{(3, name): make for name, make in sweeps_v3.SCREENS.items()},
}


@pytest.mark.parametrize(("version", "name"), SCREENS)
def test_screens_open_whole(version, name, tmp_path, tasks_run):
    sweep = SCREENS[version, name]()
    resumed, _ = said_by(sweep, checkpoint=copy_of(name, tmp_path, version))
    assert tasks_run == []
    pd.testing.assert_frame_equal(resumed, sweep())


RISKS_AND_USERS_CODE = sweeps_v3.RISKS | sweeps_v3.USERS


@pytest.mark.parametrize("name", RISKS_AND_USERS_CODE)
def test_risks_and_users_code_of_version_3_open_whole_and_go_on(name, tmp_path, tasks_run):
    sweep, path = RISKS_AND_USERS_CODE[name](), copy_of(name, tmp_path, 3)
    opened, _ = said_by(sweep, checkpoint=path)
    assert tasks_run == []
    pd.testing.assert_frame_equal(opened, said_by(sweep)[0], check_exact=True)
    trials = sweep.keywords.get("trials", 1) + 1
    resumed, _ = said_by(sweep, checkpoint=path, trials=trials)
    pd.testing.assert_frame_equal(resumed, said_by(sweep, trials=trials)[0], check_exact=True)


def test_an_interrupted_risk_of_version_3_runs_only_what_is_missing(tmp_path, tasks_run):
    sweep, path = sweeps_v3.RISKS["long_risk"](), copy_of("long_risk", tmp_path, 3)
    *finished, _ = path.read_bytes().splitlines(keepends=True)
    assert len(finished) > 1  # more than the header
    path.write_bytes(b"".join(finished))
    resumed, _ = said_by(sweep, checkpoint=path)
    assert len(tasks_run) == 1
    pd.testing.assert_frame_equal(resumed, said_by(sweep)[0], check_exact=True)


def stored_values(path):
    store = Checkpoint(path)
    return dict(store.read(store.lines))


@pytest.mark.parametrize("name", sweeps_v2.WRONG)
def test_exactly_the_wrong_results_are_computed_again_and_only_once(name, tmp_path, reworked):
    sweep, path = sweeps_v2.WRONG[name](), copy_of(name, tmp_path, 2)
    expected, _ = said_by(sweep, checkpoint=tmp_path / "new")
    old, new = stored_values(path), stored_values(tmp_path / "new")
    wrong = [key for key, values in old.items() if values != new[key][: len(values)]]
    assert wrong
    resumed, said = said_by(sweep, checkpoint=path)
    assert f"wrong results in {len(wrong)} of its {len(old)} tasks" in said[-1]
    pd.testing.assert_frame_equal(resumed, expected, check_exact=True)

    revised = path.read_bytes()
    reworked.clear()
    again, said = said_by(sweep, checkpoint=path)
    assert (said, path.read_bytes()) == ([], revised)
    assert len(reworked) == (3 if name == "relieved_by_own" else 0)  # the replay
    pd.testing.assert_frame_equal(again, expected, check_exact=True)


@pytest.mark.parametrize("name", ["critical", "own_critical", "relieved"])
def test_a_finished_file_that_cannot_be_written_opens(name, tmp_path, monkeypatch):
    sweep = (sweeps_v2.OURS | sweeps_v2.USERS | sweeps_v2.WRONG)[name]()
    path, plain_open = copy_of(name, tmp_path, 2), Path.open

    def read_only(self, mode="r", *rest, **options):  # permissions do not bind root
        if self == path and mode != "rb":
            raise PermissionError(13, "Permission denied")
        return plain_open(self, mode, *rest, **options)

    monkeypatch.setattr(Path, "open", read_only)
    pd.testing.assert_frame_equal(said_by(sweep, checkpoint=path)[0], said_by(sweep)[0])
    with pytest.raises(OSError, match="Cannot write the checkpoint"):
        said_by(sweep, checkpoint=path, trials=5)


def changed(sweep, position=None, value=None, **options):
    arguments = [value if at == position else given for at, given in enumerate(sweep.args)]
    return sweeps_v2.call(sweep.func, *arguments, **{
        name: given for name, given in (sweep.keywords | options).items() if name != "rng"
    })  # fmt: skip


SIZES = [i / 40 for i in range(40)]
OTHER_SYSTEM = sweeps_v1.pair(values={"load": 1, "free_space": tc.uniform(0, 1)})


@pytest.mark.parametrize(
    ("version", "name", "change"),
    [
        (1, "own_class", {"position": 0, "value": OTHER_SYSTEM}),
        (1, "own_class", {"position": 2, "value": sweeps_v1.Keep(1)}),
        (1, "own_class", {"sizes": [0.1, 0.5]}),
        (1, "own_class", {"sizes": [0.1]}),
        (1, "own_class", {"measure": "served"}),
        (1, "scipy", {"sizes": [0.1, 0.6]}),
        (2, "own_long_curve", {"position": 0, "value": OTHER_SYSTEM}),
        (2, "own_long_curve", {"position": 1, "value": tc.RandomAttack(on="B")}),
        (2, "own_long_curve", {"sizes": SIZES[:32]}),
        (2, "own_long_curve", {"sizes": [*SIZES[:9], 0.01, *SIZES[10:]]}),
        (2, "own_critical", {"position": 2, "value": sweeps_v1.Keep(0.5)}),
        (2, "own_critical", {"position": 0, "value": OTHER_SYSTEM}),
        (2, "own_critical", {"tol": 0.01}),
        (2, "own_measures", {"position": 1, "value": {"tolerance": [0.5, 1, 0.1]}}),
        (2, "own_screen", {"position": 0, "value": OTHER_SYSTEM}),
        (2, "own_screen", {"k": 2}),
        (2, "stated_strategy", {"position": 3, "value": sweeps_v2.Stating(0.2501)}),
        (3, "hazard_number", {"position": 1, "value": tc.Hazard(0.5, on="A")}),
        (3, "hazard_attribute", {"position": 1, "value": tc.Hazard("fragility", on="A")}),
        (3, "efficiency", {"measure": "mutual_component"}),
    ],
)
def test_another_experiment_is_refused_even_without_a_digest(version, name, change, tmp_path):
    make = (sweeps_v2.SCREENS | sweeps_v3.RISKS).get(name) or RIGHT[version, name][0]
    assert_refused(changed(make(), **change), copy_of(name, tmp_path, version))


@pytest.mark.parametrize(
    ("version", "name", "module", "variable"),
    [
        (1, "class_attribute", sweeps_v1.Remembering, "stay"),
        (2, "own_critical", sweeps_v1, "STAY"),
        (2, "own_measures", sweeps_v2, "PRICE"),
    ],
)
def test_changed_code_is_refused(version, name, module, variable, tmp_path, monkeypatch):
    monkeypatch.setattr(module, variable, 1)
    assert_refused(RIGHT[version, name][0](), copy_of(name, tmp_path, version))


def test_an_identity_that_is_added_later_is_told_its_digest(tmp_path, tasks_run):
    path, strategy = copy_of("own_class", tmp_path, 2), sweeps_v1.Keep(0.25)
    strategy.checkpoint_identity = 1
    sweep = sweeps_v1.curve(sweeps_v1.pair(), strategy)
    with pytest.raises(ValueError, match="If you are sure") as refusal:
        sweep(checkpoint=path)
    digest = re.compile("[0-9a-f]{64}")
    path.write_text(
        digest.sub(digest.findall(str(refusal.value))[0], path.read_text(encoding="utf-8")),
        encoding="utf-8",
    )
    assert (said_by(sweep, checkpoint=path)[1], tasks_run) == ([], [])


@pytest.mark.parametrize(
    ("name", "doubt"),
    [
        ("no_mean", "invweibull(0.8) has no mean"),
        ("local_by_free_space", "LocalSWO then preferred the fallback"),
    ],
)
def test_doubts_about_version_1_are_named(name, doubt, tmp_path, tasks_run):
    _, said = said_by(sweeps_v1.IN_DOUBT[name](), checkpoint=copy_of(name, tmp_path))
    assert doubt in said[0]
    assert tasks_run == []


@pytest.mark.parametrize("name", sweeps_v1.CORRECTED)
def test_results_of_a_corrected_fault_are_refused(name, tmp_path):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Network 'A' shares no node label")
        sweep = sweeps_v1.CORRECTED[name]()
    assert_refused(sweep, copy_of(name, tmp_path), "results may be wrong|in the system's order")


def test_extras_are_ignored_and_later_options_are_not(tmp_path, tasks_run):
    path = copy_of("edge_list", tmp_path)
    graph = replace(tc.read_graph(sweeps_v1.INPUTS / "edges.txt"), extras={"note": 1})
    sweeps_v1.from_file(graph, load="betweenness")(checkpoint=path)
    assert tasks_run == []
    for change in ({"connected": True}, {"load": "degree"}):
        with pytest.raises(ValueError, match="another experiment"):
            sweeps_v1.from_file(graph, **{"load": "betweenness"} | change)(checkpoint=path)
