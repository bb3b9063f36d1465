"""How effort is counted, and what happens when it runs out."""

import numpy as np
import pytest

import topocascade as tc
from topocascade.running.runner import Runner
from topocascade.search.budget import Budget, OutOfEffort, Search, Work


def test_a_part_charges_only_what_it_spends():
    whole = Budget(10)
    part = whole.part(6)
    part.spend(4)
    assert (whole.left, part.left) == (6, 2)
    part.spend(3)
    assert (whole.left, part.left, part.spent) == (3, 0, 7)
    assert whole
    assert not part


def test_the_overhead_of_a_call_is_charged_once_however_deep_the_part():
    charges = []
    work = Work(1e6, charges.append, np.random.default_rng(0))
    work.spend(5)
    work.share(0.5).share(0.5).spend(5)
    assert charges[0] == charges[1] > 5
    assert work.spent == sum(charges)


def test_a_stage_that_cannot_be_paid_for_is_skipped_and_listed_once():
    system = tc.System({"A": tc.Network(tc.lattice(3), load=1, capacity=2)})
    with Search(system, Runner.of(1, False, 1, None), 5, lambda draw: 1000) as search:
        for name, cost in [("first", 3), ("too dear", 3), ("too dear", 3), ("last", 2)]:
            with search.stage(name):
                search.require(cost)
                search.spend(cost)
        assert (search.skipped, search.spent) == (["too dear"], 5)
        with pytest.raises(OutOfEffort):
            search.require(1)
