import numpy as np
import pytest
from numpy.testing import assert_allclose

import topocascade as tc


def theory(names, size, strategy):
    network = tc.Network(tc.complete(1000), load=75, free_space=tc.uniform(20, 180))
    system = tc.System(dict.fromkeys(names, network))
    return tc.mean_field(system, tc.RandomAttack(size, on="A"), strategy)


def test_two_networks_show_alpha_and_beta_from_step_one(lines):
    result = theory("AB", 0.3, tc.FCC(alpha=0.6, beta=0.9))
    drawn = lines(tc.plot.coupling(result))
    steps = range(1, result.n_steps + 1)
    assert_allclose(drawn["α (A)"].get_xydata(), [(step, 0.6) for step in steps])
    assert_allclose(drawn["β (B)"].get_xydata(), [(step, 0.9) for step in steps])


def test_three_networks_show_what_each_keeps(lines):
    drawn = lines(tc.plot.coupling(theory("ABC", 0.5, tc.SBD())))
    assert_allclose([drawn[name].get_ydata()[0] for name in "ABC"], [0.2, 0.4, 0.4])


def test_failures_start_with_the_attack(worked, lines):
    drawn = lines(tc.plot.failures(worked))
    assert_allclose(drawn["A"].get_xydata(), [[0, 1], [1, 2], [2, 0]])
    assert_allclose(drawn["B"].get_ydata(), 0)


def test_load_by_network(worked, lines):
    drawn = {name: line.get_ydata().tolist() for name, line in lines(tc.plot.load(worked)).items()}
    assert drawn == {"A": [36, 12, 27], "B": [48, 54, 69], "Waiting": [12, 30, 0]}


def test_load_adds_up_in_a_collapse(lines):
    drawn = lines(tc.plot.load(theory("AB", 0.9, tc.SBD())))
    assert_allclose(sum(line.get_ydata() for line in drawn.values()), 150_000)
    assert drawn["Lost so far"].get_ydata()[-1] == pytest.approx(150_000)


@pytest.mark.parametrize(("name", "points"), [("coupling", 0), ("failures", 1), ("load", 1)])
def test_a_cascade_without_steps(name, points):
    ax = getattr(tc.plot, name)(theory("A", 0, tc.SBD()))
    assert len(ax.lines[0].get_xdata()) == points
    assert ax.get_xlim()[0] <= 0 < 1 <= ax.get_xlim()[1]


def test_a_long_cascade_has_every_step_and_few_markers():
    result = theory("AB", 0.5236, tc.SBD())
    line = tc.plot.failures(result).lines[0]
    assert len(line.get_xdata()) == result.n_steps + 1 > 500
    assert len(line.get_xdata()[line.get_markevery()]) <= 25


def test_free_space_against_what_is_assumed(worked, lines):
    drawn = lines(tc.plot.free_space(worked, step=2, network="B"))
    x, real = drawn["Real"].get_data()
    assert_allclose(real, ((x > 15) * 1 + (x > 18)) / 2)
    assert_allclose(drawn["Assumed"].get_ydata(), x > 16.5)
    assert real[-1] == 1
    assert_allclose(drawn["Load that arrives, per node"].get_xdata(), 3.75)


def test_free_space_uses_the_estimator_of_swo(lines):
    belief = tc.Profile.of(free_space=tc.uniform(0, 400), load=75)
    result = theory("AB", 0.4, tc.SWO(estimator=lambda state, network: belief))
    drawn = lines(tc.plot.free_space(result, step=1, network="A"))
    x, estimate = drawn["SWO's estimate"].get_data()
    assert_allclose(estimate, np.clip(x / 400, 0, 1))
    assert_allclose(drawn["Real"].get_ydata(), np.clip((x - 20) / 160, 0, 1), atol=1e-12)


def test_bad_input(worked):
    with pytest.raises(TypeError, match="Give what simulate or mean_field returns"):
        tc.plot.load(worked.steps)
    with pytest.raises(ValueError, match="Did you mean 'A'"):
        tc.plot.free_space(worked, step=1, network="a")
    with pytest.raises(ValueError, match="from 1 to 2"):
        tc.plot.free_space(worked, step=3, network="A")
    with pytest.raises(ValueError, match="'A' has no live node at step 1"):
        tc.plot.free_space(theory("AB", 1, tc.SBD()), step=1, network="A")


def test_small_numbers_of_failures_can_be_read_from_the_axis():
    network = tc.Network(tc.complete(100), load=1, capacity=10)
    ax = tc.plot.failures(tc.simulate(network, tc.NodeAttack(range(14))))
    low, high = ax.get_ylim()
    assert [tick for tick in ax.get_yticks() if low <= tick <= high] == [0, 1, 2, 3, 5, 10, 20]
