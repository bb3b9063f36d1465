"""What holds under every strategy."""

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import topocascade as tc
from tests.properties.cases import build, cases, outcomes, strategies, with_cuts
from topocascade.model.profile import initial_mean_load


def with_strategy(case_strategy):
    return case_strategy.flatmap(lambda case: st.tuples(st.just(case), strategies(len(case.sizes))))


@given(with_strategy(cases() | with_cuts(cases())))
def test_load_is_conserved_after_every_step(drawn):
    case, (strategy, _, _) = drawn
    result, initial = tc.simulate(*build(case), strategy), sum(case.load.values())
    by_step = result.steps.groupby("step")[["load", "waiting", "lost"]].sum()
    held = by_step.load + by_step.waiting + by_step.lost.cumsum()
    assert held.tolist() == pytest.approx([initial] * len(held), abs=1e-9)
    # The table is bookkeeping, so hold it against the nodes themselves.
    nodes = result.nodes
    assert nodes.load[nodes.failed_at.isna()].sum() + result.lost_load == pytest.approx(initial)
    for step in range(result.n_steps):
        state = result.state_at(step + 1)
        live = np.flatnonzero(state.alive)
        on_nodes = sum(state.alive[j] * initial_mean_load(state.actual(j)) for j in live)
        assert on_nodes == pytest.approx(by_step.load[step], abs=1e-9)
        assert nodes.load[nodes.failed_at == step].sum() == pytest.approx(by_step.waiting[step])


@given(with_strategy(cases()))
def test_no_survivor_is_over_capacity(drawn):
    case, (strategy, _, _) = drawn
    nodes = tc.simulate(*build(case), strategy).nodes
    survivors = nodes[nodes.failed_at.isna()]
    assert (survivors.load <= survivors.capacity * (1 + 1.001e-12)).all()


@given(with_strategy(cases(networks=(2, 5))))
def test_matrices_are_row_stochastic_and_in_bounds(drawn):
    case, (strategy, lower, upper) = drawn
    coupling = tc.simulate(*build(case), strategy).coupling
    np.testing.assert_allclose(coupling.sum(axis=2), 1, atol=1e-12)
    assert (coupling >= np.maximum(lower - 1e-12, 0)).all()
    assert (coupling <= upper + 1e-12).all()


def assert_same(first, second, scale=1, label=lambda v: v):
    (steps, loads), (other_steps, other_loads) = outcomes(first), outcomes(second)
    assert other_steps == {(i, label(v)): step for (i, v), step in steps.items()}
    scaled = {(i, label(v)): load * scale for (i, v), load in loads.items()}
    assert other_loads == pytest.approx(scaled, rel=1e-6, abs=1e-9 * scale)


@given(with_strategy(cases(complete=False, distinct=True)))
def test_labels_and_node_order_change_nothing(drawn):
    case, (strategy, _, _) = drawn
    label = "station {}".format
    renamed = build(case, label=label, order=lambda n: reversed(range(n)))
    assert_same(tc.simulate(*build(case), strategy), tc.simulate(*renamed, strategy), label=label)


@given(with_strategy(cases(distinct=True)), st.sampled_from([1e-9, 0.37, 1e3, 7e11]))
def test_the_unit_of_load_changes_nothing(drawn, scale):
    case, (strategy, _, _) = drawn
    results = (tc.simulate(*build(case, factor), strategy) for factor in (1, scale))
    assert_same(*results, scale=scale)


_NO_WEIGHTS = ["equal", "equal", "free_space", "capacity", "degree"]


@given(with_strategy(cases(complete=True, sharing=_NO_WEIGHTS, distinct=True)))
def test_complete_equals_an_explicit_complete_graph(drawn):
    case, (strategy, _, _) = drawn
    explicit = dataclasses.replace(
        case,
        edges=[[(u, v, 1) for u in range(n) for v in range(u)] for n in case.sizes],
        links=[
            (u, (j, 0))
            for u, j in itertools.product(case.load, range(len(case.sizes)))
            if u[0] != j and case.links != []
        ],
    )
    assert_same(tc.simulate(*build(case), strategy), tc.simulate(*build(explicit), strategy))
