"""`Network(rules=)` beside shared load, flows, dependencies, connectivity, loss and cut edges."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import topocascade as tc
from tests.properties import reference
from tests.properties.cases import (
    NAMES,
    RANDOM_RULES,
    build,
    cases,
    matrices,
    outcomes,
    ruled_cases,
    strategies,
    with_cuts,
    with_rules,
)
from tests.properties.reference import Reference
from tests.properties.test_against_reference import assert_agrees

CAUSES = {
    "share": "Threshold",
    "count": "Threshold",
    "core": "KCore",
    "contagion": "Contagion",
    "fatigue": "Fatigue",
}


@given(with_rules(cases() | ruled_cases() | with_cuts(ruled_cases())), st.data())
def test_rules_agree_with_the_reference(case, data):
    matrix = data.draw(matrices(len(case.sizes)))
    result = tc.simulate(*build(case), tc.FCC(matrix))
    expected = Reference(case).run(reference.fixed(matrix))
    assert_agrees(result, expected)
    assert result.served == pytest.approx(expected.served(), abs=1e-9)
    for row in result.causes.itertuples():
        reason = expected.reasons.get((NAMES.index(row.network), row.node))
        assert reason is None or row.cause == CAUSES.get(reason, reason)


@given(with_rules(cases() | with_cuts(cases()), RANDOM_RULES), st.integers(0, 99), st.data())
def test_random_rules_conserve_load_and_repeat_for_a_seed(case, seed, data):
    strategy = data.draw(strategies(len(case.sizes)))[0]
    result, initial = tc.simulate(*build(case), strategy, rng=seed), sum(case.load.values())
    by_step = result.steps.groupby("step")[["load", "waiting", "lost"]].sum()
    held = by_step.load + by_step.waiting + by_step.lost.cumsum()
    assert held.tolist() == pytest.approx([initial] * len(held), abs=1e-9)
    alive = result.nodes.failed_at.isna()
    assert result.nodes.load[alive].sum() + result.lost_load == pytest.approx(initial)
    assert len(result.causes) == (~alive).sum()
    assert outcomes(tc.simulate(*build(case), strategy, rng=seed)) == outcomes(result)
