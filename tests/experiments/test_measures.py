"""One kind of measure behind every `measure=` and `collapse=`."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc

ON_A = tc.RandomAttack(on="A")
RING = tc.System({"A": tc.Network(nx.cycle_graph(100), load=1, capacity=np.inf)})
FULL = tc.System({"A": tc.Network(tc.complete(100), load=1, capacity=np.inf)})


def nodes_lost(result):
    return int(result.nodes.failed_at.count())


LOST = tc.Measure(nodes_lost, worse="higher")


def test_a_result_reads_a_name_a_function_and_a_measure():
    result = tc.simulate(RING, tc.NodeAttack([0, 10]))
    assert [result.measure(m) for m in ("largest_component", nodes_lost, LOST)] == [0.89, 2, 2]
    assert tc.mean_field(FULL, tc.RandomAttack(0.25)).measure("surviving_fraction") == 0.75


def test_where_higher_is_worse_collapse_is_at_the_threshold_or_above():
    found = tc.critical_attack(RING, ON_A, collapse=LOST, threshold=30, rng=1)
    assert found.size == pytest.approx(0.295, abs=0.002)


def test_a_users_measure_sees_the_end_of_the_cascade():
    """Stopping at the threshold would show it no survivors."""
    seen = []

    def hundredths(result):
        seen.append(result)
        return 100 * result.surviving_fraction

    found = tc.critical_attack(RING, ON_A, collapse=hundredths, threshold=0.9, rng=1)
    assert found.size == pytest.approx(0.995, abs=0.002)
    assert all(nodes_lost(r) == round(100 - 100 * r.surviving_fraction) for r in seen)


def test_robustness_is_of_the_measure_that_the_curve_was_made_with():
    curve = tc.survival_curve(RING, ON_A, measure=["largest_component", LOST], rng=1)
    area = np.trapezoid(curve.largest_component, curve["size"])
    assert tc.robustness(curve)["SBD"] == tc.robustness(curve[curve.trial == 0])["SBD"] == area
    assert area < 0.15
    assert tc.robustness(curve, "surviving_fraction")["SBD"] == pytest.approx(0.5)
    assert tc.robustness(curve, measure=LOST)["SBD"] == pytest.approx(50)
    with pytest.raises(ValueError, match="no column 'served'"):
        tc.robustness(curve, "served")
    saved = pd.read_csv(io.StringIO(curve.to_csv()))
    with pytest.warns(UserWarning, match="Give measure='largest_component'"):
        tc.robustness(saved)


def test_compared_attacks_have_a_column_and_an_area_each():
    attacks = {"random": ON_A, "ball": tc.LocalizedAttack()}
    curve = tc.survival_curve(RING, attacks, sizes="all", measure="largest_component", rng=1)
    assert curve["size"].tolist() == [count / 100 for count in range(101)] * 2
    alone = tc.survival_curve(RING, ON_A, sizes="all", measure="largest_component", rng=1)
    pd.testing.assert_frame_equal(curve[curve.attack == "random"].drop(columns="attack"), alone)
    assert tc.robustness(curve)["ball"] == pytest.approx(sum(range(100)) / 100**2)
    both = tc.survival_curve(RING, attacks, [tc.SBD(), tc.FCC([[1]])], rng=1)
    assert tc.robustness(both).index.names == ["attack", "strategy"]
    table = tc.scan(lambda: RING, {"size": [0.3]}, attacks, measure="largest_component", rng=1)
    assert table.columns.tolist() == ["size", "attack", "strategy", "trial", "largest_component"]
    assert table.largest_component.tolist() == curve.largest_component[[30, 131]].tolist()


def test_a_scans_attack_can_depend_on_its_parameters():
    def first(count):
        return tc.NodeAttack(range(count))

    def ring(n):
        return tc.System({"A": tc.Network(nx.cycle_graph(n), load=1, capacity=np.inf)})

    assert tc.scan(RING, {"count": [1, 5]}, first, measure=LOST).nodes_lost.tolist() == [1, 5]
    table = tc.scan(ring, {"n": [10, 20], "count": [1, 5]}, first)
    assert table.surviving_fraction.tolist() == [0.9, 0.5, 0.95, 0.75]
    with pytest.raises(TypeError, match="Neither build nor attack takes the parameter 'm'"):
        tc.scan(ring, {"n": [10], "count": [1], "m": [1]}, first)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tc.Measure("served"), "Give one from a result"),
        (lambda: tc.Measure(nodes_lost, worse="more"), "worse='more' is not known"),
        (lambda: tc.survival_curve(RING, ON_A, measure="serve"), "Did you mean 'served'"),
        (lambda: tc.survival_curve(RING, ON_A, measure=lambda r: r.nodes), "Return one number"),
        (lambda: tc.survival_curve(RING, ON_A, measure={"size": LOST}), "two columns named 'size'"),
        (lambda: tc.survival_curve(RING, {}), "Give each attack a name"),
        (lambda: tc.critical_attack(RING, ON_A, collapse="failed"), "Give a threshold above 0"),
        (lambda: tc.survival_curve(RING, ON_A, trials=10**9), "at most 1,000,000"),
        (lambda: tc.scan(print, dict.fromkeys("abcde", range(100)), ON_A), "at most 1,000,000"),
        (lambda: tc.scan(print, {"a": range(10**10)}, ON_A), "at most 1,000,000"),
        (lambda: tc.total_capacity_limit(RING, ON_A, trials=10**9), "at most 1,000,000"),
    ],
)
def test_what_makes_no_sense_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_single_cascade_counts_its_steps_if_asked(capsys):
    chain = tc.System({"A": tc.Network(tc.lattice(50), load=1, tolerance=0.5)})
    quiet = tc.simulate(chain, tc.NodeAttack([0]))
    assert not capsys.readouterr().err
    counted = tc.simulate(chain, tc.NodeAttack([0]), progress=True)
    assert "step" in capsys.readouterr().err
    pd.testing.assert_frame_equal(counted.steps, quiet.steps)


def test_a_curve_with_nan_has_no_area_and_says_why():
    curve = tc.survival_curve(
        tc.lattice(4), ON_A, sizes=[0, 0.25, 0.5], trials=20, measure="detour", rng=1
    )
    assert 0 < curve.detour.isna().sum() < 20
    with pytest.warns(UserWarning, match=r"no trip is left, first at size 0.5.*< 0.5\]"):
        assert np.isnan(tc.robustness(curve)["SBD"])
    assert tc.robustness(curve[curve["size"] < 0.5])["SBD"] == 0.25


def test_no_trip_left_is_a_collapse():
    found = tc.critical_attack(tc.complete(10), ON_A, collapse="detour", threshold=2, rng=1)
    assert found.size == pytest.approx(0.85, abs=0.002)
    assert found.survives_again is None


def test_the_areas_of_a_curves_parts_add_up():
    curve = tc.survival_curve(RING, ON_A, sizes="all", measure="largest_component", rng=1)
    whole = pytest.approx(curve.largest_component[1:].mean())
    assert tc.robustness(curve[1:])["SBD"] == whole
    assert tc.robustness(curve[:9])["SBD"] + tc.robustness(curve[9:])["SBD"] == whole


def test_a_users_column_of_attacks_counts_only_if_it_tells_curves_apart():
    curve = tc.survival_curve(RING, ON_A, rng=1)
    assert tc.robustness(curve.assign(attack="mine")).index.tolist() == ["SBD"]
    both = pd.concat([curve.assign(attack=name) for name in "xy"])
    assert tc.robustness(both).index.tolist() == ["x", "y"]
    assert tc.robustness(tc.survival_curve(RING, {"x": ON_A}, rng=1)).index.tolist() == ["x"]


def test_robustness_never_takes_another_measure_in_silence():
    first, second = (lambda result: 1), (lambda result: 2)
    curve = tc.survival_curve(RING, ON_A, measure=[first, second], rng=1)
    with pytest.raises(ValueError, match="'measure', 'measure_2'"):
        tc.robustness(curve, second)
    with pytest.warns(UserWarning, match="Give measure='measure'"):
        tc.robustness(pd.read_csv(io.StringIO(curve.to_csv())))
    with pytest.warns(UserWarning, match="only repeats the attack's size"):
        tc.scan(tc.complete, {"n": [9]}, ON_A, measure="robustness")
