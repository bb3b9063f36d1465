"""Each node's service and each network's share, in results, risks, restorations, maps and files."""

import json
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import topocascade as tc
from topocascade.plot.maps import map_options
from topocascade.plot.scene import scene_of

SMALL_SOURCE_LEFT = tc.Damage([("gas", 0)])


def county(**attributes):
    """Return two paths of four nodes. Gas has sources of 3 and 1 at its two ends."""
    graph = nx.path_graph(4)
    for name, value in attributes.items():
        nx.set_node_attributes(graph, value, name)
    gas = tc.Network(graph, supply=[3, 0, 0, 1], demand=[0, 2, 2, 0])
    return tc.System({"gas": gas, "water": tc.Network(graph, demand=1)}, links=[])


def test_a_result_shows_each_node_and_each_network():
    result = tc.simulate(county(), SMALL_SOURCE_LEFT)
    assert result.nodes.service.tolist() == [0, 0.25, 0.25, 1, 1, 1, 1, 1]
    assert "62.5% of demand served: gas 25.0%, water 100.0%" in repr(result)
    assert result.to_networkx().nodes["gas", 1]["service"] == 0.25


def test_a_grid_shows_its_lost_demand():
    grid = tc.read_matpower("data/samples/grid.m", flow=tc.DCFlow(), tolerance=0.05)
    worst = tc.contingencies(grid, measure="served").head(1)
    result = tc.simulate(grid, tc.Damage(worst))
    demand = next(iter(grid.networks.values())).topology.extras["grid"].demand.sum()
    lost = float(re.search(r"served: ([\d,.]+) MW lost", repr(result))[1].replace(",", ""))
    assert lost == pytest.approx((1 - result.served) * demand, rel=0.01)


def test_a_restoration_shows_each_network_before_repair():
    repair = tc.restore(county(), SMALL_SOURCE_LEFT)
    assert "Before any repair: gas 25.0%, water 100.0%" in repr(repair)


def test_a_risk_has_the_mean_service_and_the_cuts_of_its_trials():
    seen = []

    def watched(result):
        seen.append((result.nodes.service, result.edges, result.measure("served_gas")))
        return result.served

    hazard = [tc.Hazard(0.2), tc.Hazard(0.3, of="edges", on="gas")]
    risk = tc.risk(county(), hazard, measure=watched, trials=70, rng=1, workers=1)
    service, edges, gas = zip(*seen, strict=True)
    np.testing.assert_allclose(risk.nodes.service, np.mean(service, axis=0), atol=1e-9)
    cuts = pd.concat(edges).groupby(["network", "node", "other_end"]).size() / 70
    assert risk.edges.set_index(["network", "node", "other_end"]).failed.to_dict() == cuts.to_dict()
    assert (risk.edges.failed_low < risk.edges.failed).all()
    assert f"On average: gas {np.mean(gas):.1%}, water" in repr(risk)


def test_edges_of_a_random_graph_are_not_counted():
    network = tc.Network(tc.erdos_renyi(20, mean_degree=3), connected=True)
    risk = tc.risk(network, tc.Hazard(0.3, of="edges"), trials=5, rng=1)
    assert risk.edges.empty
    assert risk.nodes.service.tolist() == (1 - risk.nodes.failed).tolist()


def test_a_users_attribute_keeps_the_name_service():
    result = tc.simulate(county(service=7), SMALL_SOURCE_LEFT)
    exported = result.to_networkx().nodes["gas", 1]
    assert (exported["service"], exported["service_share"]) == (7, 0.25)
    for color, expected in ("service", 7), ("service_share", 0.25), (None, 0.25):
        assert map_options(scene_of(result), color, None, 0, None).color.values[1] == expected


def test_a_map_shows_service_by_default_only_where_live_nodes_go_short():
    short = tc.plot.network_map(tc.simulate(county(), SMALL_SOURCE_LEFT))
    assert "gas 25.0%" in short.get_title(loc="left") + short.get_title()
    supplied = scene_of(tc.simulate(county(), tc.Damage([("water", 0)])))
    assert map_options(supplied, None, None, 0, None).color.title == "Step of failure"
    risk = tc.risk(county(), tc.Hazard(0.3), trials=20, rng=1)
    shown = map_options(scene_of(risk), None, None, 0, None).color.values
    assert shown.tolist() == risk.nodes.service.tolist()


def test_the_web_page_has_each_nodes_service(tmp_path):
    tc.plot.animate(tc.simulate(county(), SMALL_SOURCE_LEFT), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    scene = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    assert scene["parts"]["service"][:4] == [0, 25, 25, 100]
