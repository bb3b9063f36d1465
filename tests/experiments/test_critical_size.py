"""The critical size is the smallest that brings collapse, also where survival returns."""

import math

import numpy as np
import pytest

import topocascade as tc
from topocascade.experiments.critical import CriticalSize, sizes_to_try

ON_A, AT_HOME = tc.RandomAttack(on="A"), tc.FCC(alpha=1, beta=1)


def relieved(n=5000):
    """Once all of A is attacked, its load reaches B evenly, and B holds it."""
    network = tc.Network(tc.erdos_renyi(n, mean_degree=6), load=1, tolerance=2)
    return tc.System({"A": network, "B": network})


def search(survives, tol=0.002, counts=()):
    found = CriticalSize(survives, tol)
    found.bisect()
    for size in sizes_to_try(counts):
        found.look_below(size)
    return found


@pytest.mark.parametrize("last_collapse", [0.985, 2])
def test_no_stretch_as_wide_as_three_hundredths_is_passed_over(last_collapse):
    for start in np.linspace(0.001, 0.95, 400):
        found = search(lambda p, a=start: not (a <= p <= a + 0.03 or p >= last_collapse))
        assert found.size == pytest.approx(start, abs=0.001)


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_one_count_among_the_first_few_is_enough(count):
    found = search(lambda size: round(size * 100_000) != count, counts=[100_000])
    assert found.size == pytest.approx((count - 0.5) / 100_000)
    assert found.survives_again == 1


def test_where_survival_does_not_return_nothing_says_that_it_does():
    for edge in np.linspace(0, 1, 69):
        found = search(lambda size, edge=edge: size < edge, counts=[1000])
        assert found.size == pytest.approx(edge, abs=2**-10)
        assert math.isnan(found.survives_again)


def test_a_system_that_survives_the_largest_attack_can_collapse_under_smaller_ones():
    found = tc.critical_attack(relieved(), ON_A, AT_HOME, rng=1)
    assert found.size == pytest.approx(0.378, abs=0.002)
    assert found.survives_again == 1
    assert "survives again at size 1" in repr(found)


def test_maps_and_scans_search_in_the_same_way_and_say_so():
    size = tc.critical_attack(relieved(1000), ON_A, AT_HOME, rng=1).size
    cells = tc.coupling_map(relieved(1000), ON_A, grid=2, rng=1)
    row = tc.scan(relieved, {"n": [1000]}, ON_A, AT_HOME, measure="critical_size", rng=1)
    assert cells.critical_size.iloc[-1] == row.critical_size.item() == size < 0.5
    for table in (cells, row):
        assert "a larger attack than the critical one was survived" in table.attrs["notes"][0]


def test_a_few_hubs_bring_a_flow_down():
    graph = tc.barabasi_albert(500, mean_degree=4)
    system = tc.System({"A": tc.Network(graph, flow=tc.ShortestPaths(), tolerance=0.2)})
    found = tc.critical_attack(system, tc.TargetedAttack(by="load"), threshold=0.5, rng=1)
    sizes = np.arange(8) / 500
    curve = tc.survival_curve(system, tc.TargetedAttack(by="load"), sizes=sizes, rng=1)
    first = curve["size"][curve.surviving_fraction <= 0.5].min()
    assert found.size == pytest.approx(first - 0.001, abs=0.001)


def test_the_mean_field_finds_a_collapse_below_survival():
    network = tc.Network(tc.complete(1000), load=1, free_space=9)
    system = tc.System({"A": network, "B": network})

    def dip(result):
        return abs(result.surviving_fractions["A"] - 0.65)

    found = tc.critical_attack(system, ON_A, collapse=dip, threshold=0.02, method="mean_field")
    assert (found.size, found.survives_again) == (pytest.approx(0.33, abs=0.001), 1)


def test_the_printed_size_says_what_its_interval_is():
    several = tc.CriticalAttack(0.5, (0.4, 0.6), np.array([0.48, 0.5, 0.52]))
    assert "95% interval 0.4000 to 0.6000, 3 trials" in repr(several)
    network = tc.Network(tc.complete(1000), load=75, free_space=tc.uniform(20, 180))
    predicted = tc.critical_attack(network, tc.RandomAttack(), method="mean_field")
    low, high = predicted.interval
    assert f"bracket {low:.4f} to {high:.4f}" in repr(predicted)
    assert "trial" not in repr(predicted)
    assert "95%" not in repr(predicted)
