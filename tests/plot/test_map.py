"""All places here are made up."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import topocascade as tc
from topocascade.plot.quantities import PLAIN


def path(points, labels=None, **options):
    order = np.arange(len(points))
    labels = labels or range(len(points))
    return tc.Topology.from_edges(labels, order[:-1], order[1:], coordinates=points, **options)


@pytest.fixture
def city():
    """Two lines at 60° north, where a degree east is half as long as one north."""
    metro = path([[10, 59.9], [10.2, 60], [10.4, 60.1]], ["Quay", "Mill", "Park"])
    tram = path([[10.2, 60], [10.4, 60]], ["Mill", "Dock"])
    layers = {"metro": metro, "tram": tram}
    return tc.System({name: tc.Network(g, load=1, capacity=4) for name, g in layers.items()})


def names(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.texts if text.get_gid() == "name" and text.get_visible()]


def by_place(collection, values):
    """Values by the dots' places. Of dots on one spot, that of the topmost."""
    return dict(zip(map(tuple, collection.get_offsets().round(6).tolist()), values, strict=True))


def colours(collection):
    return by_place(collection, map(to_hex, collection.get_facecolor()))


def test_degrees_are_kept_and_drawn_at_true_proportions(city, drawn, keys):
    ax = tc.plot.network_map(city)
    ax.figure.draw_without_rendering()
    assert set(colours(drawn(ax, "nodes")[0])) == {(10, 59.9), (10.2, 60), (10.4, 60.1), (10.4, 60)}
    mill, dock, park = ax.transData.transform([[10.2, 60], [10.4, 60], [10.4, 60.1]])
    assert dock[0] - mill[0] == pytest.approx(park[1] - dock[1])
    assert keys(ax) == ["metro", "tram"]
    assert names(ax)[0] == "Mill"
    assert sorted(names(ax)) == ["Dock", "Mill", "Park", "Quay"]


def test_the_scale_bar_is_true_also_after_a_zoom(city):
    ax = tc.plot.network_map(city)
    ax.set(xlim=(10.1, 10.3), ylim=(59.95, 60.05))
    (bar,) = (line for line in ax.lines if line.get_gid() == "scale")
    (text,) = (text.get_text() for text in ax.texts if text.get_gid() == "scale")
    assert text == "2 km"
    assert np.ptp(bar.get_xdata()) * 0.2 * 111.2 / 2 == pytest.approx(2, rel=1e-3)
    assert names(ax) == ["Mill"]


def test_a_network_across_the_date_line_stays_in_one_piece():
    degrees = {"lon": [179.5, -179.5], "lat": [-17.2, -17.4]}
    ferry = path(np.transpose(list(degrees.values())), node_attributes=degrees)
    assert np.ptp(tc.plot.network_map(ferry).get_xlim()) < 2


def test_degrees_go_before_a_layout_in_x_and_y(drawn):
    graph = nx.Graph([(0, 1)])
    graph.add_node(0, x=-500, y=3, longitude=10.1, latitude=60.2)
    graph.add_node(1, x=700, y=9, longitude=10.3, latitude=60.1)
    assert set(colours(drawn(tc.plot.network_map(graph), "nodes")[0])) == {
        (10.1, 60.2),
        (10.3, 60.1),
    }


def test_layers_in_other_units_stand_apart_with_a_warning(city, drawn):
    layers = {"metro": city.networks["metro"], "pipes": path([[5e5, 6e6], [5.1e5, 6.1e6]])}
    with pytest.warns(UserWarning, match="'metro' and of 'pipes' seem to be in different units"):
        ax = tc.plot.network_map(layers)
    metro, pipes = (np.array(edges.get_segments())[..., 0] for edges in drawn(ax, "edges"))
    assert metro.max() < pipes.min() < 12


def test_every_wave_of_the_attack_is_crossed(city, drawn, keys):
    waves = [tc.NodeAttack(["Quay"], on="metro"), tc.NodeAttack(["Dock"], on="tram", step=2)]
    result = tc.simulate(city, waves)
    ax = tc.plot.network_map(result, names=2)
    assert_allclose(drawn(ax, "attack")[0].get_offsets(), [[10, 59.9], [10.4, 60]])
    assert names(ax) == ["Quay", "Dock"]
    assert keys(ax) == ["metro", "tram", "Alive", "Attacked"]
    early = tc.plot.network_map(result, step=1)
    assert len(drawn(early, "attack")[0].get_offsets()) == 1
    assert colours(drawn(early, "nodes")[0])[10.4, 60] == PLAIN


def test_loading_has_the_colours_of_its_bar(city, drawn):
    result = tc.simulate(city, tc.NodeAttack(["Quay"], on="metro"))
    ax = tc.plot.network_map(result, color="loading")
    bar = ax.child_axes[0].collections[-1]
    shown = colours(drawn(ax, "nodes")[0])
    assert (shown[10.2, 60], shown[10.4, 60]) == (
        to_hex(bar.to_rgba(0.5)),
        to_hex(bar.to_rgba(0.25)),
    )


RANKS = pd.DataFrame(
    {
        "node": ["Park", "Mill", "Dock", "Quay"],
        "failed": [5, 3, 3, 1],
        "rank": [1, 2, 2, 4],
        "harmless": [False, False, False, True],
    }
)


def test_a_ranking_of_whole_stations(city, drawn, keys):
    ax = tc.plot.network_map(city, color=RANKS)
    (dots,) = drawn(ax, "nodes")
    assert names(ax) == ["1. Park", "=2. Mill", "=2. Dock"]
    assert colours(dots)[10, 59.9] == PLAIN
    sizes = by_place(dots, dots.get_sizes())
    assert sizes[10.4, 60.1] > sizes[10.2, 60] > sizes[10, 59.9]
    assert keys(ax)[-1] == "Harmless"
    assert keys(tc.plot.network_map(city, color=RANKS.head(2)))[-1] == "Not ranked"


def test_a_ranking_of_pairs_marks_both_nodes(city):
    pairs = RANKS.head(1).assign(network="metro", network_2="tram", node_2="Dock")
    assert sorted(names(tc.plot.network_map(city, color=pairs))) == ["1. Dock", "1. Park"]


def test_a_table_from_a_csv_file_finds_labels_that_are_tuples():
    added = pd.DataFrame({"network": "7", "node": [(0, 1), (1, 1)], "added": [2, 0]})
    table = pd.read_csv(io.StringIO(added.to_csv()))
    assert names(tc.plot.network_map({"7": nx.grid_2d_graph(2, 2)}, color=table)) == ["(0, 1)"]


def test_added_links_are_bold_and_their_ends_named(city, drawn, keys):
    link = {"source_network": "tram", "source": "Dock", "target_network": "metro", "target": "Quay"}
    ax = tc.plot.network_map(city, color=pd.DataFrame([link]))
    assert_allclose(drawn(ax, "new links")[0].get_segments(), [[[10.4, 60], [10, 59.9]]])
    assert sorted(names(ax)) == ["Dock", "Quay"]
    assert "Added link" in keys(ax)


def test_sizes_by_label_with_keys(city, drawn, keys):
    riders = pd.Series({"Quay": 10, ("tram", "Dock"): 4000}, name="riders")
    ax = tc.plot.network_map(city, size=riders, names=["Park"])
    (dots,) = drawn(ax, "nodes")
    sizes = by_place(dots, dots.get_sizes())
    assert max(sizes, key=sizes.get) == (10.4, 60)
    assert keys(ax)[-2:] == ["Riders: 10", "Riders: 4,000"]
    assert names(ax) == ["Park"]


def test_roads_are_lines_and_parallel_ones_both_show(drawn):
    corners = np.array([[0, 0], [4, 0], [4, 3]])
    roads = tc.Topology.from_edges("abc", [0, 1, 2], [1, 2, 1], coordinates=corners, directed=True)
    ax = tc.plot.network_map(tc.line_graph(roads))
    assert not drawn(ax, "nodes") + drawn(ax, "edges")
    lines = sorted(drawn(ax, "lines")[0].get_segments(), key=lambda line: line[:, 0].mean())
    assert_allclose(lines[0], corners[:2])
    assert 3.9 < lines[1][0, 0] < 4 < lines[2][0, 0] < 4.1


def test_a_grid_without_coordinates_is_laid_out_by_its_buses(drawn):
    lines = tc.line_graph(nx.cycle_graph(6))
    ends = np.array(drawn(tc.plot.network_map(lines), "lines")[0].get_segments())
    buses, meeting = np.unique(ends.reshape(-1, 2), axis=0, return_counts=True)
    assert (len(buses), set(meeting)) == (6, {2})


def test_layers_without_coordinates_meet_at_their_stations(drawn):
    ax = tc.plot.network_map({"a": nx.path_graph("uvw"), "b": nx.path_graph("wxy")})
    assert len(colours(drawn(ax, "nodes")[0])) == 5
    assert not drawn(ax, "links")


@pytest.mark.parametrize("inches", [None, (4, 3)])
def test_names_in_a_crowd_overlap_nothing_at_any_size(inches):
    points = np.random.default_rng(1).standard_t(2, (300, 2))
    ax = tc.plot.network_map(path(points, [f"Station {i}" for i in range(300)]), names=25)
    if inches:
        ax.figure.set_size_inches(inches)
    assert len(names(ax)) >= (15 if inches else 25)
    boxes = [Text.get_window_extent(text) for text in ax.texts if text.get_visible()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.get_points())


@pytest.mark.parametrize(
    "graph", [tc.complete(1), tc.complete(40), tc.lattice(5), path([[10.1, 60.2]] * 2)], ids=repr
)
def test_degenerate_shapes(graph):
    ax = tc.plot.network_map(graph, color="degree")
    assert len(names(ax)) == min(graph.n_nodes, 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"color": "lodaing"}, "Did you mean 'loading'"),
        ({"color": "failed_at"}, "needs a result"),
        ({"step": 1}, "step= needs a result"),
        ({"names": ["Quai"]}, "Did you mean 'Quay'"),
        ({"size": [1, 2]}, "2 values for 5 nodes"),
        ({"size": {"Quay": "large"}}, "does not hold numbers"),
        ({"color": RANKS.assign(network="tram")}, "node 'Park' in network 'tram'"),
    ],
)
def test_bad_options(city, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tc.plot.network_map(city, **options)


def test_the_colour_bar_fits_into_a_figure_without_a_layout(city):
    ax = tc.plot.network_map(city, color="degree", ax=Figure().add_subplot())
    ax.figure.draw_without_rendering()
    assert ax.child_axes[0].get_tightbbox().x1 <= ax.figure.bbox.x1


def test_what_is_still_random_is_refused():
    builder = tc.erdos_renyi(10, mean_degree=2)
    for subject in (builder, tc.System({"A": tc.Network(builder, load=1, tolerance=1)})):
        with pytest.raises((TypeError, ValueError), match=r"sample\(rng="):
            tc.plot.network_map(subject)


def test_a_mere_number_is_named_with_its_network():
    layers = {"gas": path([[0, 0], [1, 1]]), "water": path([[1, 0], [0, 1]], [7, "Well"])}
    assert sorted(names(tc.plot.network_map(layers))) == ["Well", "gas: 0", "gas: 1", "water: 7"]


@pytest.mark.parametrize("apart", [0, 0.01])
def test_listed_nodes_on_one_spot_are_drawn_side_by_side(apart):
    sites = np.array([[0, 0], [5, 3], [10, 10]])
    layers = {
        name: path(sites + offset, [f"{name} {n}" for n in range(3)])
        for name, offset in (("gas", 0), ("water", apart))
    }
    nodes = ["gas 0", "gas 1", "water 1"]
    table = pd.DataFrame({"network": ["gas", "gas", "water"], "node": nodes, "gain": [1, 2, 3]})
    ax = tc.plot.network_map(layers, color=table.assign(cost=1))
    ax.figure.canvas.draw()
    places = {text.get_text(): text.xy for text in ax.texts if text.get_gid() == "name"}
    alone, gas, water = (places[node] for node in nodes)
    assert_allclose(alone, sites[0])
    assert_allclose(np.mean([gas, water], axis=0), sites[1] + apart / 2)
    (dots,) = (found for found in ax.collections if found.get_gid() == "nodes")
    assert_allclose(dots.get_offsets()[-2:], [gas, water])
    pixels_apart = np.linalg.norm(np.diff(ax.transData.transform([gas, water]), axis=0))
    assert pixels_apart * 72 / ax.figure.dpi > np.sqrt(dots.get_sizes().max())


def test_a_listed_station_in_two_layers_stays_one_dot(city):
    table = pd.DataFrame({"network": ["metro", "tram"], "node": "Mill", "gain": [1, 2], "cost": 1})
    ax = tc.plot.network_map(city, color=table)
    (dots,) = (found for found in ax.collections if found.get_gid() == "nodes")
    assert_allclose(dots.get_offsets()[-2:], [[10.2, 60], [10.2, 60]])
