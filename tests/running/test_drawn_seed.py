"""A sweep that drew its own seed records it."""

import pandas as pd
import pytest

import topocascade as tc
from topocascade.running.fingerprint import Fingerprint

NETWORK = tc.Network(tc.erdos_renyi(30, mean_degree=4), load=1, free_space=tc.uniform(0, 2))
SYSTEM, ATTACK = tc.System({"A": NETWORK, "B": NETWORK}), tc.RandomAttack()


def curve(**options):
    return tc.survival_curve(SYSTEM, ATTACK, sizes=[0.1, 0.2], trials=3, **options)


@pytest.mark.parametrize(
    "sweep",
    [
        curve,
        lambda **options: tc.coupling_map(SYSTEM, ATTACK, grid=2, tol=0.05, **options),
        lambda **options: tc.contingencies(SYSTEM, **options),
        lambda **options: tc.scan(lambda k: SYSTEM, {"k": [1]}, tc.RandomAttack(0.1), **options),
    ],
)
def test_a_table_is_repeated_by_the_seed_in_its_attrs(sweep):
    first = sweep()
    again = sweep(**first.attrs["seed"])
    pd.testing.assert_frame_equal(again, first, check_exact=True)
    assert "seed" not in again.attrs
    assert Fingerprint(again).digest == Fingerprint(first).digest


@pytest.mark.filterwarnings("ignore::topocascade.ResultWarning")
def test_critical_sizes_and_risks_are_repeated_by_their_rng():
    first = tc.critical_attack(SYSTEM, ATTACK, trials=3, tol=0.02)
    again = tc.critical_attack(SYSTEM, ATTACK, trials=3, tol=0.02, rng=first.rng)
    assert (again.values.tolist(), again.rng) == (first.values.tolist(), None)
    risk = tc.risk(SYSTEM, tc.Hazard(0.05), trials=20)
    assert tc.risk(SYSTEM, tc.Hazard(0.05), trials=20, rng=risk.rng).trials.equals(risk.trials)


def test_a_resumed_sweep_records_the_checkpoints_seed(tmp_path):
    first, resumed = (curve(checkpoint=tmp_path / "run.jsonl") for _ in range(2))
    assert resumed.attrs["seed"]["rng"] == first.attrs["seed"]["rng"]


def test_curves_with_different_seeds_keep_their_measure_when_joined():
    one, other = (curve(measure="largest_component") for _ in range(2))
    assert one.attrs["seed"]["rng"] != other.attrs["seed"]["rng"]
    assert pd.concat([one, other]).attrs["measure"] == "largest_component"
