"""Users' own attacks and strategies."""

import networkx as nx
import numpy as np
import pytest

import topocascade as tc
from topocascade._support.seeds import Seed
from topocascade.attacks.waves import waves_on
from topocascade.running.trial import Trial

STAR = tc.System({"A": tc.Network(nx.star_graph("hwxyz"), load=[1, 5, 4, 3, 2], capacity=99)})


class Lightest(tc.Attack):
    def scores(self, network, rng):
        return -network.load


class Scored(tc.Attack):
    def __init__(self, given, size=None):
        super().__init__(size)
        self.given = given

    def scores(self, network, rng):
        return self.given


def attacked(attack):
    return tc.simulate(STAR, attack, rng=1).causes.node.tolist()


def test_an_attack_of_ones_own_works_in_waves_and_sweeps(tmp_path):
    assert attacked([Lightest(0.4), Lightest(0.2, step=2)]) == ["h", "z", "y"]
    curve = tc.survival_curve(STAR, Lightest(), sizes=[0.2, 0.8], checkpoint=tmp_path / "c")
    assert curve.surviving_fraction.tolist() == [0.8, 0.2]
    assert attacked(Scored(dict(zip("hwxyz", [0, 0, 9, 0, 0], strict=True)), 0.2)) == ["x"]


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        ([1, 2], "2 values for 5 nodes"),
        ([1, 2, np.nan, 4, 5], "node 'x' is NaN"),
        (None, "is None"),
    ],
)
def test_bad_scores_name_the_attack(scores, message):
    with pytest.raises((TypeError, ValueError), match=f"score from Scored.* {message}"):
        attacked(Scored(scores, 0.2))


def test_a_subclass_of_a_built_in_attack_is_asked():
    class NotRandom(tc.RandomAttack):
        scores = Lightest.scores

    assert attacked(NotRandom(0.4)) == ["h", "z"]
    with pytest.raises(ValueError, match="RandomAttack only"):
        tc.mean_field(STAR, NotRandom(0.4))


@pytest.mark.parametrize("parent", [tc.LocalSWO, tc.SWO, tc.SBD])
def test_a_subclass_with_its_own_coupling_is_asked(pair, parent):
    class Isolated(parent):
        def coupling(self, state):
            return np.eye(2)

    attack = tc.RandomAttack(0.1, on="A")
    result = tc.simulate(pair(300), attack, Isolated(), rng=1)
    assert result.steps.query("network == 'B'").received.sum() == 0
    assert set(result.causes.cause_network.dropna()) <= {"A"}


def test_a_traced_cascade_answers_as_fresh_runs_do(pair):
    system, strategy = pair(300).sample(rng=1), tc.SWO(estimator="empirical")
    tight = tc.System(
        {name: tc.Network(n.topology, load=75, capacity=95) for name, n in system.networks.items()}
    )
    trials = [Trial(one, Seed(0)) for one in (system, tight)]
    ends = set()
    for count in (120, 3, 250, 40):
        for trial in trials:
            cascade = trial.trace(waves_on(trial.draw, np.arange(count)), strategy).cascade
            result = tc.simulate(trial.system, tc.NodeAttack(range(count), on="A"), strategy)
            assert cascade.failure_steps().tolist() == result.nodes.failed_at.fillna(-1).tolist()
            ends.add(result.surviving_fraction)
    assert len(ends) > 3
