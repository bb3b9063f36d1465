"""`System(loss=)`, against the values of Ozel, Sinopoli and Yağan's model."""

import math

import pytest

import topocascade as tc


def one_network(loss, n=200_000):
    network = tc.Network(tc.complete(n), load=75, free_space=tc.uniform(20, 180))
    return tc.System({"A": network}, loss=loss)


@pytest.mark.parametrize(("loss", "critical"), [(0, 0.2618), (0.2, 0.3507), (0.5, 0.5616)])
@pytest.mark.parametrize(("method", "error"), [("mean_field", 1e-4), ("simulation", 4e-3)])
def test_critical_sizes(loss, critical, method, error):
    found = tc.critical_attack(one_network(loss), tc.RandomAttack(), method=method, tol=2e-5, rng=1)
    assert found.size == pytest.approx(critical, abs=error)


@pytest.mark.parametrize(("run", "error"), [(tc.mean_field, 5e-5), (tc.simulate, 3e-3)])
def test_survivors_and_conservation(run, error):
    result = run(one_network(0.2), tc.RandomAttack(0.3), rng=1)
    assert result.surviving_fraction == pytest.approx(0.6453, abs=error)
    steps = result.steps
    assert steps.lost.tolist() == pytest.approx((0.2 * steps.released).tolist())
    assert steps.load.iloc[-1] + result.lost_load == pytest.approx(75 * 200_000)
    assert result.state_at(1).released[0] == pytest.approx(0.8 * 0.3 * 75 * 200_000)


def test_a_sweep_does_not_give_up_on_load_that_will_be_lost():
    # The 19 spared nodes could not hold all 200, but they are sent only 1 of the attacked 10.
    ring = tc.Network(tc.lattice(20, periodic=True), load=10, capacity=10.5)
    curve = tc.survival_curve(tc.System({"A": ring}, loss=0.9), tc.RandomAttack(), sizes=[0.05])
    assert curve.surviving_fraction.tolist() == [0.95]


@pytest.mark.parametrize("limit", [tc.capacity_bound, tc.total_capacity_limit])
def test_limits_that_need_all_load_refuse(limit):
    with pytest.raises(ValueError, match=r"no load is lost, and the system has loss=0\.2"):
        limit(one_network(0.2, 100), tc.RandomAttack())


def test_the_largest_safe_attack_allows_for_loss():
    # The survivors take 20 each: 0.5 · 75 p = 20 (1 − p).
    safe = tc.largest_safe_attack(one_network(0.5), tc.RandomAttack())
    assert safe.size == pytest.approx(20 / 57.5)
    assert math.isclose(tc.largest_safe_attack(one_network(1), tc.RandomAttack()).size, 1)


def test_bad_loss():
    with pytest.raises(ValueError, match=r"loss is 20\. Give a finite number from 0 to 1"):
        one_network(20)
    with pytest.warns(tc.TopocascadeWarning, match="loss= has no effect"):
        tc.System({"A": tc.lattice(5)}, loss=0.5)


@pytest.mark.parametrize("strategy", [tc.FCC([[0.3, 0.7], [0.3, 0.7]]), tc.SWO()])
def test_the_mean_field_of_two_networks_agrees_with_simulation(strategy):
    network = one_network(0).networks["A"]
    system, attack = tc.System({"A": network, "B": network}, loss=0.2), tc.RandomAttack(0.6, on="A")
    theory, simulated = (
        run(system, attack, strategy, rng=1) for run in (tc.mean_field, tc.simulate)
    )
    assert 0 < theory.surviving_fraction < 0.69  # it cascades, and does not collapse
    assert simulated.surviving_fraction == pytest.approx(theory.surviving_fraction, abs=3e-3)
    assert simulated.lost_load == pytest.approx(theory.lost_load, rel=0.01)


def test_a_scan_does_not_mix_up_systems_that_differ_in_loss_alone():
    ring = tc.Network(tc.lattice(20, periodic=True), load=10, capacity=10.5)
    table = tc.scan(
        lambda loss: tc.System({"A": ring}, loss=loss), {"loss": [0, 0.9]}, tc.NodeAttack([0])
    )
    assert table.surviving_fraction.tolist() == [0, 0.95]
