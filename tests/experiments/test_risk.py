"""`risk`, against exact probabilities and against plain cascades."""

import itertools
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from tests.mixed_systems import SEEDS, mixed_setting
from topocascade.experiments.risk import RiskTask

POWER = tc.Network(nx.cycle_graph(4), connected=[0], demand=[0, 1, 2, 3])
WATER = tc.Network(nx.path_graph("xyz"), connected=["x"], demand=[0, 5, 1])
TOWN = tc.System({"P": POWER, "W": WATER}, links=[], dependencies=[(("W", "x"), ("P", 2))])
CHANCE = {("P", 0): 0.05, ("P", 1): 0.3, ("P", 2): 0.1, ("P", 3): 0.5, ("W", "y"): 0.2}
QUAKE = [
    tc.Hazard({"P": [0.05, 0.3, 0.1, 0.5], "W": [0, 0.2, 0]}),
    tc.Hazard(0.15, on="W", of="edges"),
]


def exact_outcomes():
    """Each set of damaged parts: its probability, and the result."""
    parts = [(tc.NodeAttack([node], on=name), p) for (name, node), p in CHANCE.items()]
    parts += [(tc.EdgeAttack([edge], on="W"), 0.15) for edge in [("x", "y"), ("y", "z")]]
    for hits in itertools.product([False, True], repeat=len(parts)):
        chance = np.prod([p if hit else 1 - p for hit, (_, p) in zip(hits, parts, strict=True)])
        yield chance, tc.simulate(TOWN, [attack for attack, _ in itertools.compress(parts, hits)])


def test_the_exact_probabilities_lie_within_the_intervals():
    outcomes = list(exact_outcomes())
    failed = sum(p * result.nodes.failed_at.notna() for p, result in outcomes)
    hit = np.array([CHANCE.get((n.network, n.node), 0) for n in outcomes[0][1].nodes.itertuples()])
    served = sum(p * result.served for p, result in outcomes)
    inside = []
    for seed in range(12):
        risk = tc.risk(TOWN, QUAKE, measure="served", trials=430, rng=seed, workers=1)
        inside.append(risk.summary["low"] <= served <= risk.summary["high"])
        for name, exact in {"hit": hit, "failed": failed, "by_cascade": failed - hit}.items():
            low, high = risk.nodes[f"{name}_low"], risk.nodes[f"{name}_high"]
            inside += [*((low <= exact + 1e-12) & (exact <= high))]
            assert (high - low).max() < 0.1
    assert np.mean(inside) >= 0.94


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_trials_are_plain_cascades(seed):
    system, strategy, measure, _ = mixed_setting(seed)
    attack = [tc.Hazard(0.05, on="A"), tc.Hazard(0.03, of="edges"), tc.RandomAttack(0.05, step=2)]
    results = []

    def keep(result):
        results.append(result)
        return 0

    tc.scan(lambda: system, {}, attack, strategy, measure=keep, trials=4, rng=seed, workers=1)
    risk = tc.risk(system, attack, strategy, measure=measure, trials=4, rng=seed)
    assert risk.trials[measure][0] == tc.simulate(system, attack, strategy, rng=seed).measure(
        measure
    )
    assert risk.trials[measure].tolist() == [result.measure(measure) for result in results]
    assert risk.trials.failed.tolist() == [result.measure("failed") for result in results]
    failed = np.mean([result.nodes.failed_at.notna() for result in results], axis=0)
    assert risk.nodes.failed.tolist() == failed.tolist()
    hits = pd.concat(result.causes for result in results).query("cause == 'attack'")
    counts = hits.value_counts(["network", "node"])
    assert [counts.get((n.network, n.node), 0) / 4 for n in risk.nodes.itertuples()] == [
        *risk.nodes.hit
    ]


@pytest.mark.parametrize("worse", ["lower", "higher"])
def test_the_summary_knows_which_way_is_worse(worse):
    measure = tc.Measure(lambda result: result.served, name="share", worse=worse)
    risk = tc.risk(TOWN, tc.Hazard(tc.uniform(0, 0.1)), measure=measure, trials=210, rng=1)
    ordered = np.sort(risk.trials.share)
    worst = ordered if worse == "lower" else ordered[::-1]
    assert risk.summary["worst_5%"] == pytest.approx((worst[:10].sum() + worst[10] / 2) / 10.5)
    assert risk.summary["5%"] == ordered[10]
    assert risk.summary["mean"] == pytest.approx(ordered.mean())
    assert "Risk over 210 trials" in repr(risk)


def test_a_checkpoint_is_resumed_and_extended(tmp_path, monkeypatch):
    options = {"rng": 1, "workers": 1}
    whole = tc.risk(TOWN, QUAKE, trials=170, **options)
    tc.risk(TOWN, QUAKE, trials=120, checkpoint=tmp_path / "risk.jsonl", **options)
    counts, run = [], RiskTask.run
    monkeypatch.setattr(RiskTask, "run", lambda t, block: counts.append(t.count) or run(t, block))
    resumed = tc.risk(TOWN, QUAKE, trials=170, checkpoint=tmp_path / "risk.jsonl", workers=1)
    assert counts == [50, 20]
    pd.testing.assert_frame_equal(resumed.trials, whole.trials)
    pd.testing.assert_frame_equal(resumed.nodes, whole.nodes)
    with pytest.raises(ValueError, match="another experiment"):
        tc.risk(TOWN, tc.Hazard(0.1), checkpoint=tmp_path / "risk.jsonl", **options)


def test_another_process_gives_the_same_risk_and_repair():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        risk = tc.risk(TOWN, QUAKE, trials=70, rng=1, executor=pool)
        repair = tc.restore(TOWN, tc.Hazard(0.7), rng=1, executor=pool)
    pd.testing.assert_frame_equal(risk.nodes, tc.risk(TOWN, QUAKE, trials=70, rng=1).nodes)
    pd.testing.assert_frame_equal(repair.schedule, tc.restore(TOWN, tc.Hazard(0.7), rng=1).schedule)


def test_nodes_that_change_from_trial_to_trial_are_refused():
    network = tc.Network(lambda rng: nx.path_graph(int(rng.integers(3, 30))))
    with pytest.raises(ValueError, match="other nodes in trial"):
        tc.risk(network, tc.Hazard(0.1), trials=5, rng=1)


def test_trials_without_a_value_are_left_out_and_counted():
    ring = nx.cycle_graph(6)
    with pytest.warns(UserWarning, match="of 50 trials, since no trip is left"):
        found = tc.risk(ring, tc.Hazard(0.4), measure="detour", trials=50, rng=1)
    defined = found.trials.detour.dropna()
    assert found.summary["mean"] == pytest.approx(defined.mean())
    assert found.summary["99%"] == defined.max() > 1
    assert f"of which {50 - len(defined)} have no detour" in repr(found)
    with pytest.warns(UserWarning, match="in 3 of 3 trials"):
        assert tc.risk(ring, tc.Hazard(1), measure="detour", trials=3).summary.isna().all()


def test_only_nodes_that_failed_are_listed_as_likely_to_fail():
    network = tc.Network(nx.path_graph(["Quay", "Mill", "Park"]), connected=True)
    printed = repr(tc.risk(network, tc.NodeAttack(["Quay"]), trials=3, rng=1))
    assert "with the 95% interval" in printed
    assert [name for name in ("Quay", "Mill", "Park") if name in printed] == ["Quay"]
    printed = repr(tc.risk(network, tc.Hazard(0), trials=3, rng=1))
    assert "No node failed in any trial." in printed
    assert "Likeliest" not in printed
