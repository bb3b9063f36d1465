import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from scipy import stats

import topocascade as tc


def curve(labels=("SWO",), trials=(0.5, 0.6, 0.7)):
    rows = [(name, size, x * (1 - size)) for name in labels for size in (0.5, 0) for x in trials]
    return pd.DataFrame(rows, columns=["strategy", "size", "surviving_fraction"])


def grid(sizes, shares=(0, 1)):
    cells = pd.MultiIndex.from_product([shares, shares], names=["alpha", "beta"])
    return pd.DataFrame({"critical_size": sizes}, index=cells).reset_index()


def test_survival_draws_means_and_says_that_a_few_trials_give_only_a_range(lines, band):
    ax = tc.plot.survival(curve())
    assert_allclose(lines(ax)["SWO"].get_xydata(), [[0, 0.6], [0.5, 0.3]])
    assert_allclose(band(ax.collections[0], 0), [0.5, 0.7])
    assert ax.texts[0].get_text() == "Bands: range of the 3 trials"


@pytest.mark.parametrize(
    ("trials", "caption"),
    [(5, "range of the 3 to 5 trials"), (20, "95% interval, or range for a line of under 20")],
)
def test_the_footnote_covers_the_bands_of_every_curve(trials, caption):
    curves = pd.concat([curve(["SWO"]), curve(["SBD"], np.linspace(0.4, 0.6, trials))])
    assert caption in tc.plot.survival(curves).texts[0].get_text()


def test_a_measure_without_bounds_gets_students_interval_and_a_caution(band):
    ax = tc.plot.survival(curve().assign(cost=lambda rows: rows.surviving_fraction), measure="cost")
    interval = stats.ttest_1samp([0.5, 0.6, 0.7], 0).confidence_interval(0.95)
    assert_allclose(band(ax.collections[0], 0), interval)
    assert "may miss outcomes" in ax.texts[0].get_text()


def test_one_trial_has_no_interval():
    assert not tc.plot.survival(curve(trials=[1])).collections


def test_theory_is_a_line_through_points_of_its_colour(keys):
    ax = tc.plot.survival(curve(), theory=curve(["SWO", "SBD"], [0.8]))
    line, points = ax.lines[:2]
    assert (line.get_marker(), points.get_linestyle()) == ("none", "None")
    assert_allclose([line.get_ydata(), points.get_ydata()], [[0.8, 0.4], [0.6, 0.3]])
    assert line.get_color() == points.get_color()
    assert keys(ax) == ["SWO", "SBD"]


def test_the_bound_is_a_line_unless_infinite(lines, keys):
    ax = tc.plot.survival(curve(), bound=0.7)
    assert lines(ax)["Capacity bound: 0.700"].get_xdata() == [0.7, 0.7]
    assert ax.get_xlim()[1] > 0.7
    ax = tc.plot.survival(curve(), bound=np.inf)
    assert (len(ax.lines), keys(ax)) == (1, ["SWO"])


def test_the_limit_stands_beside_the_bound(lines):
    drawn = lines(tc.plot.survival(curve(), bound=0.4, limit=0.569))
    assert drawn["Capacity bound: 0.400"].get_xdata()[0] == 0.4
    assert drawn["Limit of total capacity: 0.569"].get_xdata()[0] == 0.569


def test_another_column_can_be_drawn(lines):
    ax = tc.plot.survival(curve().assign(served=0.25), measure="served")
    assert_allclose(lines(ax)["SWO"].get_ydata(), 0.25)
    assert ax.get_ylabel() == "Share served"
    with pytest.raises(ValueError, match="no column 'served'"):
        tc.plot.survival(curve(), measure="served")


def test_a_single_size_still_shows_its_interval():
    (bar,) = tc.plot.survival(curve().query("size == 0")).collections[0].get_segments()
    assert_allclose(bar[:, 1], [0.5, 0.7])


def test_curves_that_coincide_take_turns_with_their_markers():
    rows = [(name, size, 0.5) for name in "abc" for size in np.linspace(0, 1, 21)]
    ax = tc.plot.survival(pd.DataFrame(rows, columns=curve().columns))
    marked = [x for line in ax.lines for x in line.get_xdata()[line.get_markevery()]]
    assert len(marked) == len(set(marked)) == 21
    assert (np.diff([line.get_linewidth() for line in ax.lines]) < 0).all()


def test_a_colour_depends_on_the_label_alone(lines):
    # Fixed values, since they must also be the same in every process.
    colours = {"SWO": "#0072b2", "SBD": "#009e73", "LocalSWO": "#d55e00", "FCC": "#e69f00"}
    colours |= {"FCC(alpha=0, beta=1)": "#e69f00", "rule 0": "#882255"}
    for labels in (list(colours), list(colours)[::-2]):
        drawn = lines(tc.plot.survival(curve(labels)))
        assert [drawn[name].get_color() for name in labels] == [colours[name] for name in labels]


def test_colours_can_be_chosen(lines):
    drawn = lines(tc.plot.survival(curve(["SWO", "mine"]), colors={"mine": "red"}))
    assert [drawn[name].get_color() for name in ("SWO", "mine")] == ["#0072b2", "red"]
    with pytest.raises(ValueError, match="Did you mean 'mine'"):
        tc.plot.survival(curve(["mine"]), colors={"mien": "red"})


def test_curves_of_one_colour_differ_in_marker_and_dashes():
    ax = tc.plot.survival(curve([f"FCC({i})" for i in range(12)]))
    assert len({line.get_marker() for line in ax.lines}) == 12
    assert len({str(line._unscaled_dash_pattern) for line in ax.lines}) == 12


def test_labels_need_not_be_strings(keys):
    assert keys(tc.plot.survival(curve([0.5, (1, 2), "a"]))) == ["0.5", "(1, 2)", "a"]


def compared(*attacks, **options):
    return pd.concat([curve(**options).assign(attack=name) for name in attacks])


def test_a_curve_of_compared_attacks_shows_its_own_measure(lines, keys):
    attacks = {"random": tc.RandomAttack(), "hubs": tc.TargetedAttack(by="degree")}
    table = tc.survival_curve(tc.lattice(5, 5), attacks, measure="largest_component", rng=1)
    ax = tc.plot.survival(table)
    assert (keys(ax), ax.get_ylabel()) == (["random", "hubs"], "Largest component")
    assert_allclose(
        lines(ax)["hubs"].get_ydata(), table.query("attack == 'hubs'").largest_component
    )


def test_attacks_have_the_colours_and_strategies_the_markers(keys):
    ax = tc.plot.survival(compared("a", "b", labels=["SWO", "SBD"]), colors={"b": "red"})
    assert keys(ax) == ["a, SWO", "a, SBD", "b, SWO", "b, SBD"]
    assert [line.get_color() == "red" for line in ax.lines] == [False, False, True, True]
    assert [line.get_marker() for line in ax.lines] == ["o", "s", "o", "s"]


def test_theory_finds_its_attack_by_name_or_stands_alone(keys):
    ax = tc.plot.survival(compared("a", "b"), theory=compared("b", trials=[0.8]))
    assert keys(ax) == ["a", "b"]
    assert_allclose(ax.lines[1].get_ydata(), [0.8, 0.4])
    assert ax.lines[1].get_color() == ax.lines[2].get_color() != ax.lines[0].get_color()
    assert keys(tc.plot.survival(compared("a"), theory=curve())) == ["a"]
    assert keys(tc.plot.survival(curve(), theory=compared("a"))) == ["a"]
    assert keys(tc.plot.survival(compared("a", "b"), theory=curve())) == ["a", "b", "Theory"]


def test_of_very_many_sizes_few_are_drawn_and_a_jump_stays_sharp():
    sizes = np.arange(200_001) / 200_000
    alive = np.where(sizes <= 0.123455, 1 - sizes, 0)
    table = pd.DataFrame({"strategy": "A", "size": sizes, "surviving_fraction": alive})
    x, y = tc.plot.survival(table).lines[0].get_data()
    assert len(x) < 15_000
    assert_allclose(np.interp(sizes, x, y), alive, atol=1e-9)


@pytest.mark.parametrize("name", ["largest_component", "served", "surviving_fraction_A"])
def test_bands_stay_within_a_measures_bounds(name, band):
    table = curve(trials=[0] + [1] * 19).assign(**{name: lambda rows: rows.surviving_fraction})
    low, high = band(tc.plot.survival(table, measure=name).collections[0], 0)
    assert (0.7 < low < 0.8, high) == (True, 1)
    scanned = table[["size", "strategy"]].assign(trial=0, **{name: table[name]})
    assert band(tc.plot.scan(scanned).collections[0], 0) == (low, 1)


def test_a_users_measure_is_not_taken_for_a_share_by_its_name():
    served_people = tc.Measure(lambda result: 500 * result.surviving_fraction, "served_people")
    table = tc.survival_curve(tc.lattice(4), tc.RandomAttack(), measure=served_people, rng=1)
    assert tc.plot.survival(table).get_ylim()[1] > 500


def test_map_has_alpha_across_and_a_star_on_the_best(keys):
    ax = tc.plot.coupling_map(grid([0.1, 0.2, 0.4, 0.3]).iloc[::-1])
    assert_allclose(ax.collections[0].get_array(), [[0.1, 0.4], [0.2, 0.3]])
    assert_allclose(ax.lines[0].get_xydata(), [[1, 0]])
    assert keys(ax) == ["Best: 0.400 at α = 1, β = 0"]


def test_uneven_cells_meet_halfway():
    ax = tc.plot.coupling_map(grid([0.3] * 9, [0, 0.2, 1]))
    assert_allclose(ax.collections[0].get_coordinates()[0, :, 0], [-0.05, 0.1, 0.6, 1.05])


def test_of_cells_that_tie_the_star_marks_the_tables_best(keys):
    table = grid([0.1, *[0.3] * 8], [0, 0.2, 1])
    assert keys(tc.plot.coupling_map(table)) == ["Best: 0.300 at α = 0, β = 0.2 (8 cells tie)"]
    for rows in (table, table.iloc[::-1]):
        best = rows.loc[rows.critical_size.idxmax(), ["alpha", "beta"]]
        assert_allclose(tc.plot.coupling_map(rows).lines[0].get_xydata(), [best])


@pytest.mark.parametrize("sizes", [[np.inf, 0.2, 0.4, 0.3], [np.inf, 0.2, 0.2, 0.2], [np.inf] * 4])
def test_infinite_cells_have_the_colour_of_their_key(sizes):
    ax = tc.plot.coupling_map(grid(sizes))
    ax.figure.draw_without_rendering()
    key = to_hex(ax.get_legend().get_patches()[0].get_facecolor())
    cells = [to_hex(colour) == key for colour in ax.collections[0].get_facecolor()]
    assert cells == np.isinf(sizes).tolist()


def test_vmin_sets_the_lower_end():
    mesh = tc.plot.coupling_map(grid([0.1, 0.2, 0.4, 0.3]), vmin=0.25).collections[0]
    assert (mesh.get_clim(), mesh.colorbar.extend) == ((0.25, 0.4), "min")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: tc.plot.survival([1]), TypeError, "curve is a list. Give the table"),
        (lambda: tc.plot.survival(grid(0.1)), ValueError, "no column 'strategy'"),
        (lambda: tc.plot.survival(curve(), theory=curve([])), ValueError, "theory has no rows"),
        (lambda: tc.plot.survival(curve(), bound=np.nan), ValueError, "bound is nan"),
        (lambda: tc.plot.survival(curve(), ax=[1, 2]), TypeError, "Give one matplotlib Axes"),
        (lambda: tc.plot.coupling_map(grid("high")), TypeError, "does not hold numbers"),
        (lambda: tc.plot.coupling_map(grid(0.3), vmin=0.5), ValueError, "no finite cell is above"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
