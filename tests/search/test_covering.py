"""`worst_attack` where all nodes share load equally, and its starts by load and free space."""

import itertools

import numpy as np
import pytest

import topocascade as tc
from topocascade.attacks.targets import Targets
from topocascade.model.draw import draw_of
from topocascade.search.budget import Budget, Search
from topocascade.search.covering import Cover, CoverSearch

pytestmark = pytest.mark.slow


def values(n, seed=1):
    rng = np.random.default_rng(seed)
    return rng.uniform(10, 30, n), rng.uniform(10, 60, n)


def complete(load, space):
    return tc.Network(tc.complete(len(load)), load=load, free_space=space)


def cover_of(system, strategy=None, on=None, by="node"):
    return Cover.of(Targets(draw_of(system), by, on), strategy or tc.SBD())


def left(system, nodes):
    return tc.simulate(system, tc.NodeAttack(list(nodes), on="A")).surviving_fraction


def ranking(load, space, power):
    return np.argsort(-load * space**power)


@pytest.mark.parametrize("seed", range(24))
def test_branch_and_bound_equals_trying_every_set(seed):
    """Small whole numbers make many ties, which survive. Odd seeds add a network that is spared."""
    rng = np.random.default_rng(seed)
    networks = {"A": complete(rng.integers(0, 6, 8), rng.integers(0, 9, 8))}
    if seed % 2:
        networks["B"] = complete(rng.integers(1, 4, 3), rng.integers(0, 6, 3))
    system = tc.System(networks)
    sets = (nodes for size in range(9) for nodes in itertools.combinations(range(8), size))
    fewest = next(len(nodes) for nodes in sets if left(system, nodes) == 0)
    search = CoverSearch(cover_of(system, on=("A",)), Budget(1e6))
    found = list(search.smaller_sets())
    assert all(left(system, nodes) == 0 for nodes in found)
    assert len(found[-1]) == search.lower_bound == fewest


def test_a_thousand_nodes_are_solved_with_a_proof():
    system = tc.System({"A": complete(*values(1000))})
    worst = tc.worst_attack(system, rng=1)
    assert (len(worst.nodes), worst.proved) == (277, True)  # as by `scipy.optimize.milp`
    assert tc.simulate(system, worst).collapsed
    with_k = tc.worst_attack(system, k=278, effort=1000, rng=1)
    assert (len(with_k.nodes), with_k.left, with_k.proved) == (278, 0, True)


def test_equal_nodes_need_one_more_than_the_tie():
    system = tc.System({"A": tc.Network(tc.complete(400), load=0.3, free_space=0.1)})
    worst = tc.worst_attack(system, rng=1)
    assert (len(worst.nodes), worst.proved) == (101, True)
    assert left(system, range(100)) == 0.75


def test_nodes_that_share_variables_give_a_minimal_set_near_the_bound():
    cover = cover_of(system := tc.System({"A": complete(*values(5000))}))
    search = CoverSearch(cover, Budget(200))
    *_, nodes = search.smaller_sets()
    assert 1384 <= search.lower_bound <= len(nodes) <= 1395
    assert left(system, nodes) == 0
    assert all(left(system, np.delete(nodes, place)) > 0 for place in range(0, len(nodes), 50))


@pytest.mark.parametrize("options", [{"k": 240}, {"threshold": 0.7}])
def test_short_of_collapse_it_beats_the_rankings(options):
    load, space = values(1000)
    system = tc.System({"A": complete(load, space / 2 + space**2 / 100 - 5)})
    worst = tc.worst_attack(system, effort=400, rng=1, **options)
    assert worst.left == tc.simulate(system, worst).surviving_fraction
    for power in (0, 0.25, 1):
        assert worst.left <= left(system, ranking(load, space, power)[: len(worst.nodes)])


def test_it_applies_only_where_all_share_all_load_equally():
    load, space = values(20)
    network = complete(load, space)
    pair = tc.System({"A": network, "B": network})
    assert cover_of(pair) is not None
    assert cover_of(pair, tc.SWO()) is None
    assert cover_of(pair, by="label") is None
    ruled = tc.Network(tc.complete(20), load=load, free_space=space, rules=[tc.KCore(15)])
    for system in (
        tc.System({"A": network}, loss=0.2),
        tc.System({"A": network}, sharing="capacity"),
        tc.System({"A": network, "B": network}, links=[]),
        tc.System({"A": network, "B": network}, dependencies=[(("A", 0), ("B", 0))]),
        tc.System({"A": ruled}),
        tc.System({"A": tc.Network(tc.lattice(20), load=load, free_space=space)}),
        tc.System({"A": complete(load, np.append(space[1:], np.inf))}),
    ):
        assert cover_of(system) is None


def test_under_loss_the_general_search_starts_from_load_and_space():
    load, space = values(600)
    system = tc.System({"A": complete(load, space)}, loss=0.1)
    worst = tc.worst_attack(system, effort=200, rng=1)
    assert not worst.proved
    assert tc.simulate(system, worst).collapsed
    for power in (0.25, 0.5, 1):
        assert left(system, ranking(load, space, power)[: len(worst.nodes) - 1]) > 0


def test_ctrl_c_keeps_the_best_cover_so_far(monkeypatch):
    spend = Search.spend

    def interrupt(search, cascades):
        spend(search, cascades)
        if search.spent > 600:
            raise KeyboardInterrupt

    monkeypatch.setattr(Search, "spend", interrupt)
    system = tc.System({"A": complete(*values(5000))})
    with pytest.warns(tc.ResultWarning, match="interrupted"):
        worst = tc.worst_attack(system, rng=1)
    assert len(worst.nodes) <= 1395
    assert not worst.proved
    assert tc.simulate(system, worst).collapsed


def test_annealing_that_lags_behind_load_and_space_goes_on_from_there(monkeypatch):
    monkeypatch.setattr("topocascade.search.attack_sets._DEFAULT_EFFORTS", (600, 600))
    monkeypatch.setattr("topocascade.search.worst_attack._final_checks", lambda *_: None)
    load, space = values(2000)
    system = tc.System({"A": complete(load, space)}, loss=0.1)
    sizes = []
    waves = Targets.waves
    monkeypatch.setattr(
        Targets, "waves", lambda self, chosen: sizes.append(len(chosen)) or waves(self, chosen)
    )
    worst = tc.worst_attack(system, rng=1)
    assert max(sizes[-300:]) <= len(worst.nodes) + 5
    assert left(system, ranking(load, space, 0.25)[: len(worst.nodes) - 1]) > 0
