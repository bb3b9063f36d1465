"""Figures of a cascade that was steered are those of the same cascade under `simulate`."""

from types import SimpleNamespace

import numpy as np
import pytest

import topocascade as tc

KEEP = [[1, 0], [0, 1]]


def pixels(ax):
    ax.figure.canvas.draw()
    return np.asarray(ax.figure.canvas.buffer_rgba())


@pytest.mark.parametrize(
    "draw",
    [
        tc.plot.coupling,
        tc.plot.load,
        tc.plot.network_map,
        lambda result: tc.plot.free_space(result, step=2, network="B"),
    ],
)
def test_a_steered_cascade_is_drawn_as_it_ran(draw):
    network = tc.Network(tc.lattice(6, 6), load=75, free_space=tc.uniform(20, 180))
    system, attack = tc.System({"A": network, "B": network}), tc.RandomAttack(0.2, on="A")
    cascade = tc.Cascade(system, attack, rng=1)
    cascade.step(KEEP)
    cascade.fail([("B", 14)])
    keep_once = SimpleNamespace(
        coupling=lambda state: KEEP if state.step == 1 else tc.SBD().coupling(state)
    )
    plain = tc.simulate(system, [attack, tc.Damage([("B", 14)], step=1)], keep_once, rng=1)
    np.testing.assert_array_equal(pixels(draw(cascade.run())), pixels(draw(plain)))
