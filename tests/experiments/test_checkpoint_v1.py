"""Checkpoints that commit 0c4172f wrote."""

import shutil
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from tests.experiments import sweeps_v1
from topocascade.running.job import Workbench

STORED = Path(__file__).with_name("checkpoints_v1")
HOLDS_BYTECODE = {*sweeps_v1.USERS, "plan", "class_attribute", "log", "local_coupling"}


@pytest.fixture
def tasks_run(monkeypatch):
    keys, run = [], Workbench.run
    monkeypatch.setattr(Workbench, "run", lambda self, key: keys.append(key) or run(self, key))
    return keys


def copy_of(name, folder):
    if name in HOLDS_BYTECODE and sys.version_info[:2] != (3, 11):
        pytest.skip("the stored digest is that of Python 3.11's bytecode")
    return Path(shutil.copy(STORED / f"{name}.jsonl", folder))


def as_table(outcome):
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
    stored = stored_sweeps(tmp_path / "stored")
    assert tasks_run == []
    # A half-finished one can be resumed only while the same seed makes the same draws.
    for old, new in zip(stored, stored_sweeps(tmp_path / "new"), strict=True):
        pd.testing.assert_frame_equal(old, new)


@pytest.mark.parametrize("name", sweeps_v1.OURS | sweeps_v1.USERS)
@pytest.mark.filterwarnings("error")
def test_they_resume_without_a_word_and_go_on(name, tmp_path, tasks_run):
    sweep, path = (sweeps_v1.OURS | sweeps_v1.USERS)[name](), copy_of(name, tmp_path)
    sweep(checkpoint=path)
    assert tasks_run == []
    resumed = sweep(checkpoint=path, trials=2)
    assert tasks_run == [(1, 0)]
    pd.testing.assert_frame_equal(as_table(resumed), as_table(sweep(trials=2)), check_exact=True)


@pytest.mark.parametrize(
    ("name", "doubt"),
    [
        ("plan", "does not cover 'PLAN'"),
        ("class_attribute", "does not cover 'stay'"),
        ("log", "does not cover 'LOG'"),
        ("no_mean", r"invweibull\(0.8\) has no mean"),
        ("local_by_free_space", "LocalSWO then preferred the fallback"),
    ],
)
def test_what_the_digest_left_out_is_named(name, doubt, tmp_path, tasks_run):
    with pytest.warns(UserWarning, match=doubt):
        sweeps_v1.IN_DOUBT[name]()(checkpoint=copy_of(name, tmp_path))
    assert tasks_run == []


@pytest.mark.parametrize("name", sweeps_v1.CORRECTED)
def test_results_of_a_corrected_fault_are_refused(name, tmp_path):
    path = copy_of(name, tmp_path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Network 'A' shares no node label")
        sweep = sweeps_v1.CORRECTED[name]()
    with pytest.raises(ValueError, match=r"results may be wrong|in the system's order"):
        sweep(checkpoint=path)
    assert path.read_bytes() == (STORED / path.name).read_bytes()


def test_extras_are_ignored_and_later_options_are_not(tmp_path, tasks_run):
    path = copy_of("edge_list", tmp_path)
    graph = replace(tc.read_graph(sweeps_v1.INPUTS / "edges.txt"), extras={"note": 1})
    sweeps_v1.from_file(graph, load="betweenness")(checkpoint=path)
    assert tasks_run == []
    for change in ({"connected": True}, {"load": "degree"}):
        with pytest.raises(ValueError, match="another experiment"):
            sweeps_v1.from_file(graph, **{"load": "betweenness"} | change)(checkpoint=path)
