"""Counts that no machine could work through are refused with their cause."""

import pytest

import topocascade as tc

PATH = tc.Network(tc.lattice(5), load=1, free_space=0.6)
SOME = tc.RandomAttack(0.4)
SEARCHES = {
    "worst_attack": lambda effort: tc.worst_attack(PATH, k=2, effort=effort),
    "dismantle": lambda effort: tc.dismantle(PATH, effort=effort),
    "reinforce": lambda effort: tc.reinforce(PATH, SOME, budget=1, effort=effort),
    "add_links": lambda effort: tc.add_links(PATH, SOME, count=1, effort=effort),
    "restore": lambda effort: tc.restore(PATH, SOME, effort=effort),
}


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("digits", [400, 5000])
def test_an_effort_beyond_floating_point_numbers(search, digits):
    with pytest.raises(ValueError, match="effort has over 300 digits"):
        SEARCHES[search](10**digits)


@pytest.mark.parametrize("search", ["reinforce", "add_links"])
@pytest.mark.parametrize("digits", [15, 300])
def test_an_effort_whose_outcomes_do_not_fit_into_memory(search, digits):
    with pytest.raises(ValueError, match="Give a smaller effort"):
        SEARCHES[search](10**digits)


def test_every_size_of_a_huge_mean_field():
    network = tc.Network(tc.complete(10**8), load=1, free_space=1)
    with pytest.raises(ValueError, match=r"100,000,001 rows .* Give a list of sizes"):
        tc.survival_curve(network, tc.RandomAttack(), sizes="all", method="mean_field")


def test_every_size_in_one_pass_must_fit_into_memory():
    with pytest.raises(ValueError, match="do not fit"):
        tc.survival_curve(
            tc.lattice(10**6),
            tc.RandomAttack(),
            sizes="all",
            trials=10**6,
            measure="largest_component",
        )
