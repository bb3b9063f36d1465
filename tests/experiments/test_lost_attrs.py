"""Nothing changes in silence when a table loses its `attrs`."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import topocascade as tc
from topocascade.scenario.output import stack_tables

pytestmark = pytest.mark.filterwarnings("error::topocascade.ResultWarning")

TREE = nx.balanced_tree(2, 3)
HUBS = tc.TargetedAttack(recalculate=True)
LARGEST = "largest_component"


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv()))


def test_each_curve_of_a_joined_table_keeps_its_own_kind_of_area():
    every = tc.survival_curve(TREE, {"every": HUBS}, sizes="all", measure=LARGEST, rng=1)
    same_sizes = every["size"].tolist()
    listed = tc.survival_curve(
        TREE, {"listed": HUBS}, sizes=same_sizes, measure=[LARGEST, "served"], rng=1
    )
    expected = {
        "every": every[LARGEST][1:].mean(),
        "listed": np.trapezoid(listed[LARGEST], listed["size"]),
    }
    joined = pd.concat([every, listed])
    for table in (joined, through_csv(joined)):
        assert tc.robustness(table, LARGEST).to_dict() == pytest.approx(expected)


def test_a_single_named_attack_still_names_its_area():
    curve = tc.survival_curve(TREE, {"hubs": HUBS}, sizes="all", measure=LARGEST, rng=1)
    pd.testing.assert_series_equal(tc.robustness(through_csv(curve), LARGEST), tc.robustness(curve))


def test_a_table_of_the_third_release_says_every_size_in_its_attrs():
    curve = tc.survival_curve(TREE, HUBS, sizes="all", measure=LARGEST, rng=1)
    older = curve.drop(columns="every_size")
    older.attrs["every_size"] = True
    assert tc.robustness(older).item() == tc.robustness(curve).item()


@pytest.mark.parametrize("use", [tc.robustness, tc.plot.survival])
def test_a_curve_that_forgot_its_measure_warns(use):
    curve = through_csv(tc.survival_curve(TREE, HUBS, measure=LARGEST, rng=1))
    with pytest.warns(tc.ResultWarning, match=f"Give measure='{LARGEST}'"):
        use(curve)
    use(curve, measure=LARGEST)
    use(curve.drop(columns=LARGEST))


def people(result):
    return 100 * max(result.largest_components.values())


def people_cut_off(result):
    return 1500 - people(result)


CUT_OFF = tc.Measure(people_cut_off, worse="higher")


def bars(ax):
    return ax.get_xlabel(), ax.get_xlim(), [(bar.get_x(), bar.get_width()) for bar in ax.patches]


@pytest.mark.parametrize("measure", [people, CUT_OFF, "failed", LARGEST])
def test_a_ranking_reads_its_measure_and_direction_from_the_rows(measure):
    screen = tc.contingencies(tc.Network(TREE, connected=[0]), measure=measure)
    label, limits, extents = bars(tc.plot.ranking(screen))
    again = bars(tc.plot.ranking(through_csv(screen)))
    assert again[:2] == (label, pytest.approx(limits))
    assert_allclose(again[2], extents)


def test_a_ranking_warns_if_two_measures_explain_its_order():
    screen = tc.contingencies(tc.Network(TREE, connected=[0]), measure="served")
    with pytest.warns(tc.ResultWarning, match="surviving_fraction or by served"):
        tc.plot.ranking(through_csv(screen))


def test_a_heat_map_warns_unless_it_is_told_which_way_is_worse():
    grid = {"n": [4, 5, 6], "size": [0, 0.3, 0.6]}
    table = tc.scan(lambda n: tc.lattice(n), grid, HUBS, measure=CUT_OFF, rng=1)

    def colours(ax):
        return ax.collections[0].get_cmap()([0.0, 1.0]).tolist()

    with pytest.warns(tc.ResultWarning, match="which way 'people_cut_off' is worse"):
        guessed = tc.plot.scan(through_csv(table))
    told = tc.plot.scan(through_csv(table), measure=CUT_OFF)
    assert colours(told) == colours(tc.plot.scan(table)) != colours(guessed)


def test_a_scenarios_table_keeps_its_measure_when_the_strategies_notes_differ():
    one, other = (tc.contingencies(TREE, measure="served") for _ in range(2))
    other.attrs["notes"] = ["Another note."]
    assert stack_tables({"one": one, "other": other}).attrs["measure"] == "served"
