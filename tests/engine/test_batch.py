"""Batches against single cascades, bit for bit."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade._support.bulk_random import uniforms_of_many
from topocascade._support.seeds import Seed
from topocascade.attacks.many import DrawnAttacks, ListedAttacks, MaskedAttacks
from topocascade.attacks.waves import Wave
from topocascade.engine import batch
from topocascade.measures.catalogue import as_measure
from topocascade.running import trial as trial_module
from topocascade.running.trial import Trial

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::topocascade.ModelWarning")]


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(trial_module, "FEWEST_FOR_BATCHES", 0)


def random_system(rng, shares_load, has_rules, is_general=False):
    """Three small networks. With rules, the first has a supply and the last stays connected."""
    networks = {}
    for name in "ABC":
        n = int(rng.choice([6, 20, 70, 150]))
        is_directed = bool(rng.random() < 0.25)
        graph = nx.gnm_random_graph(n, 2 * n, int(rng.integers(10**6)), is_directed)
        nx.set_edge_attributes(graph, {e: rng.uniform(1, 3) for e in graph.edges}, "weight")
        options = {}
        if shares_load and (name == "A" or rng.random() < 0.8):
            options |= {"load": rng.uniform(1, 2, n), "tolerance": rng.uniform(0.1, 1.5)}
        if has_rules and (name == "A" or rng.random() < 0.6):
            options["demand"] = rng.uniform(0.1, 2, n) * (np.arange(n) % 4 != 1)
        if has_rules and name == "A":
            options["supply"] = rng.uniform(1, 5, n) * (np.arange(n) % 3 == 0)
            if rng.random() < 0.5:
                options["edge_capacity"] = rng.uniform(0.5, 3)
        elif has_rules and (name == "C" or rng.random() < 0.5):
            options["connected"] = True if rng.random() < 0.5 else list(range(0, n, 5))
        networks[name] = tc.Network(graph, **options)

    def pairs(count):
        names = [rng.permutation(list("ABC"))[:2].tolist() for _ in range(count)]
        return list({tuple((name, int(rng.integers(6))) for name in two): 0 for two in names})

    options = {"links": pairs(int(rng.choice([0, 2, 8]))), "loss": rng.choice([0, 0, 0.2])}
    options["fallback"] = rng.choice(["network", "drop", "nearest"][: 2 + is_general]).item()
    if rng.random() < 0.3:
        edge = next(iter(graph.edges))
        options["protected"] = [("A", 0), ("A", 3), ("B", 1), ("C", *edge)]
    if is_general:
        options["sharing"] = rng.choice(["free_space", "capacity", "degree", "weight"]).item()
    if has_rules:
        needs = rng.choice(["any", "all", "each_network"]).item()
        options |= {"dependencies": pairs(12), "needs": needs, "min_service": rng.choice([0, 0.7])}
    return tc.System(networks, **options)


def random_attacks(rng):
    choices = [
        [tc.Hazard(rng.uniform(0, 0.2))],
        [tc.Hazard(0.03), tc.Hazard(0.1, of="edges")],
        [tc.RandomAttack(0.1, on=["C", "A"]), tc.Hazard(0.05), tc.NodeAttack([0, 1], on="B")],
        [tc.Hazard(0.05), tc.RandomAttack(0.1), tc.RandomAttack(0.1, of="edges")],
        [tc.RandomAttack(count=1)],
        [tc.Hazard(0.005, of="edges")],
        [tc.Hazard(0.9)],
    ]
    return choices[rng.integers(len(choices))]


def check_batches(trial, attacks, strategy):
    """Compare all that the batches give with single cascades, and return how many they ran."""
    names = ["surviving_fraction", "served", "failed", "steps", "failed_B", "served_A", "served_C"]
    measures = [m for m in map(as_measure, names) if trial.batch_length(strategy, [m])]
    assert len(measures) >= 5
    count = 0
    for endings, values in trial.batches(attacks, strategy, measures):
        for row, index in enumerate(endings.indices.tolist()):
            run = trial.trace(attacks.waves(index), strategy, until=1)
            cascade, peak_loading = run.cascade, run.cascade.peak_loading()
            run.go_on()
            assert values[row].tolist() == [run.measure(measure) for measure in measures]
            assert np.array_equal(endings.alive[row], cascade.all_alive())
            assert np.array_equal(endings.last_row[row], cascade.ledger.rows[cascade.step])
            assert set(np.flatnonzero(endings.hit[row])) == set(cascade.attacked_nodes()[0])
            assert endings.lost_load[row] == cascade.lost_load
            assert endings.peak_loading[row] == peak_loading
            if endings.service.shape[1]:
                assert np.array_equal(endings.service[row], cascade.service())
            count += 1
    return count


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind",
    [(True, True, False), (False, True, False), (True, False, False), (True, False, True)],
    ids=["mixed", "rules", "load", "weighted"],
)
def test_batches_equal_single_cascades(kind, at_once):
    count = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        trial = Trial(random_system(rng, *kind), Seed(seed))
        strategy = tc.SBD() if seed % 2 else tc.FCC(rng.dirichlet(np.ones(3), 3))
        attacks = DrawnAttacks(trial.draw, random_attacks(rng), Seed(seed), range(12), (1,))
        count += check_batches(trial, attacks, strategy)
    assert count > 240


@pytest.mark.parametrize("entropy", [0, 7, 2**64 + 5, 2**128 - 1])
def test_bulk_numbers_are_numpys(entropy):
    root, indices = Seed(entropy, (3, 2**40)), [0, 1, 999, 2**32 - 1]
    for path in [(), (1, 0, 2**31)]:
        expected = [root.child(i, *path).generator().random(37) for i in indices]
        assert np.array_equal(uniforms_of_many(root, indices, path, 37), expected)


def karate(**options):
    return tc.System(
        {"A": tc.Network(nx.karate_club_graph(), load="degree", tolerance=0.8)}, **options
    )


def plain_values(trial, attacks, strategy, measures):
    runs = (trial.trace(attacks.waves(i), strategy) for i in range(len(attacks)))
    return [[run.measure(measure) for measure in measures] for run in runs]


def test_what_a_batch_cannot_run_takes_the_plain_path(at_once):
    trial, strategy = Trial(karate(fallback="drop"), Seed(0)), tc.SBD()
    nodes = np.array([4, 9, 20])
    lists = [[Wave(0, 0, nodes)], [Wave(2, 0, nodes)], [Wave(0, 0, nodes[::-1])], []]
    attacks, served = ListedAttacks(trial.draw, lists), [as_measure("served")]
    ((endings, _),) = trial.batches(attacks, strategy, served)
    assert endings.indices.tolist() == [0, 3]
    own = [as_measure(lambda result: result.n_steps)]
    assert not list(trial.batches(attacks, strategy, own))
    assert not list(trial.batches(attacks, tc.Balance(), served))
    for measures in (served, own):
        expected = plain_values(trial, attacks, strategy, measures)
        assert trial.values_of_many(attacks, strategy, measures).tolist() == expected


def test_a_rule_without_a_compiled_step_takes_the_plain_path():
    network = tc.Network(nx.karate_club_graph(), connected=True, rules=[tc.KCore(2)])
    assert Trial(tc.System({"A": network}), Seed(0)).batch_length(tc.SBD(), []) == 0


def test_a_long_cascade_is_finished_singly(at_once):
    chain = tc.Network(nx.path_graph(200), load=1, tolerance=0.1)
    trial = Trial(tc.System({"A": chain}), Seed(0))
    attacks = MaskedAttacks(trial.draw, np.eye(200, dtype=bool)[[0, 100]])
    values, alive = trial.run_many(attacks, tc.SBD(), [as_measure("steps")])
    assert values.tolist() == plain_values(trial, attacks, tc.SBD(), [as_measure("steps")])
    assert values[0, 0] == 199
    assert not alive.any()


def test_a_handful_of_cascades_starts_no_batch():
    trial = Trial(karate(), Seed(0))
    attacks = MaskedAttacks(trial.draw, np.eye(34, dtype=bool))
    started = [bool(list(trial.batches(attacks, tc.SBD(), []))) for _ in range(9)]
    assert started == [False] * 7 + [True] * 2


def test_batches_keep_to_the_cap_on_memory(at_once, monkeypatch):
    monkeypatch.setattr(batch, "MOST_BYTES", 100_000)
    trial = Trial(karate(), Seed(0))
    attacks = MaskedAttacks(trial.draw, np.eye(34, dtype=bool))
    indices = [endings.indices for endings, _ in trial.batches(attacks, tc.SBD(), [])]
    assert len(indices) > 3
    assert np.concatenate(indices).tolist() == list(range(34))
    assert check_batches(trial, attacks, tc.SBD()) == 34


def town():
    return random_system(np.random.default_rng(4), shares_load=False, has_rules=True)


def risk_tables(**options):
    quake = [tc.Hazard(0.05), tc.Hazard(0.03, of="edges")]
    risk = tc.risk(town(), quake, trials=130, measure="served", rng=1, **options)
    return [risk.trials, risk.nodes, risk.edges, pd.DataFrame([repr(risk)])]


def repair_tables():
    damage = [tc.RandomAttack(count=9), tc.RandomAttack(count=3, of="edges")]
    repair = tc.restore(town(), damage, effort=300, rng=1)
    return [repair.schedule, repair.curve]


def plan_tables(attack):
    plan = tc.reinforce(karate(), attack, budget=20, effort=600, rng=1)
    return [
        plan.added,
        pd.DataFrame([{"before": plan.before, "after": plan.after} | plan.baselines]),
    ]


QUESTIONS = {
    "risk": risk_tables,
    "risk under load": lambda: [tc.risk(karate(), tc.RandomAttack(0.1), trials=90, rng=1).trials],
    "screen": lambda: [tc.contingencies(karate(fallback="drop"), k=2)],
    "screen by label": lambda: [tc.contingencies(town(), by="label", measure="served")],
    "screen of edges": lambda: [tc.contingencies(town(), by="edge")],
    "curve": lambda: [tc.survival_curve(karate(), tc.RandomAttack(), trials=3, rng=1)],
    "scan": lambda: [
        tc.scan(
            lambda loss: karate(loss=loss),
            {"loss": [0, 0.1]},
            tc.RandomAttack(),
            measure="robustness",
            rng=1,
        )
    ],
    "repair": repair_tables,
    "plan": lambda: plan_tables(tc.RandomAttack()),
    "plan against a hazard": lambda: plan_tables(tc.Hazard(0.1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("question", QUESTIONS)
def test_questions_give_the_same_answers_in_batches(question, monkeypatch):
    batches = []
    monkeypatch.setattr(
        trial_module, "run_batch", lambda *args: batches.append(1) or batch.run_batch(*args)
    )
    monkeypatch.setattr(trial_module, "FEWEST_FOR_BATCHES", 0)
    in_batches, n_batches = QUESTIONS[question](), len(batches)
    monkeypatch.setattr(trial_module, "batch_length", lambda draw: 0)
    for table, expected in zip(in_batches, QUESTIONS[question](), strict=True):
        pd.testing.assert_frame_equal(table, expected, check_exact=True)
    assert len(batches) == n_batches > 0


@pytest.mark.slow
def test_a_checkpoint_and_threads_do_not_change_a_risk(at_once, tmp_path):
    stored = risk_tables(checkpoint=tmp_path / "risk.jsonl", workers=2)
    for table, expected in zip(stored, risk_tables(workers=1), strict=True):
        pd.testing.assert_frame_equal(table, expected, check_exact=True)


@pytest.mark.parametrize("fewest", [0, 10**9], ids=["in_batches", "singly"])
def test_a_live_node_that_no_supply_reaches_is_out_of_use(monkeypatch, fewest):
    monkeypatch.setattr("topocascade.running.trial.FEWEST_FOR_BATCHES", fewest)
    pipe = tc.Network(nx.path_graph(4), supply=[2, 0, 0, 0], demand=1)
    trial = Trial(tc.System({"A": pipe}), Seed(0))
    attacks = MaskedAttacks(trial.draw, np.eye(4, dtype=bool)[[1, 3]])
    _, in_use = trial.run_many(attacks, tc.SBD(), [as_measure("served")])
    assert in_use.tolist() == [[True, False, False, False], [True, True, True, False]]
