"""Public files as their authors saved them, in the folder that TOPOCASCADE_REAL_DATA names."""

import contextlib
import json
import os
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import topocascade as tc
from topocascade.io.inspection import inspect_file

FOLDER = Path(os.environ.get("TOPOCASCADE_REAL_DATA", ""))
if not os.environ.get("TOPOCASCADE_REAL_DATA"):
    pytest.skip("TOPOCASCADE_REAL_DATA is not set", allow_module_level=True)

COUNTS = json.loads((FOLDER / "counts.json").read_text(encoding="utf-8"))["files"]
NETWORKS = [name for name, counts in COUNTS.items() if "edges" in counts]
LINES = [name for name in NETWORKS if "elements" in COUNTS[name]]
LAYERED = [name for name in NETWORKS if "per_layer" in COUNTS[name]]
LAYER_OPTIONS = {
    "london_transport_multiplex.edges": {
        "nodes": FOLDER / "london_multiplex/london_transport_nodes.txt"
    },
    "metro_gephi_edges.csv": {
        "nodes": FOLDER / "madrid_metro/metro_gephi_nodes.csv",
        "layer": "edge_name",
    },
}


def read_layers(name):
    return tc.read_layers(FOLDER / name, **LAYER_OPTIONS.get(Path(name).name, {}))


def read_system(name, **options):
    if name.endswith(".m"):
        # PGLib's cases leave the dispatch to an optimisation.
        unbalanced = pytest.warns(UserWarning, match="imbalance of 1,888.5 MW")
        with unbalanced if name.startswith("pglib") else contextlib.nullcontext():
            return tc.read_matpower(FOLDER / name, **options)
    if name.endswith(".tntp"):
        return tc.read_tntp(FOLDER / name, FOLDER / name.replace("_net", "_flow"), **options)
    layers = read_layers(name) if name in LAYERED else {"all": tc.read_graph(FOLDER / name)}
    return tc.System({n: tc.Network(g, load="degree", **options) for n, g in layers.items()})


@pytest.mark.parametrize("name", NETWORKS)
def test_counts(name):
    counts, facts = COUNTS[name], inspect_file(FOLDER / name).facts
    found = {
        "nodes": facts["nodes"],
        "edges": facts["edges"],
        "edge_records": facts["edges listed"],
        "self_loops": facts.get("self-loops ignored", 0),
        "isolated_nodes": facts["isolated nodes"],
    }
    assert found == {key: counts[key] for key in found}


@pytest.mark.parametrize("name", LAYERED)
def test_layers(name):
    layers = read_layers(name)
    sizes = {layer: {"nodes": g.n_nodes, "edges": g.n_edges} for layer, g in layers.items()}
    assert sizes == COUNTS[name]["per_layer"]
    memberships = Counter(label for graph in layers.values() for label in graph.labels)
    assert sum(n > 1 for n in memberships.values()) == COUNTS[name]["nodes_in_several_layers"]


@pytest.mark.parametrize("name", LINES)
def test_lines(name):
    counts, system = COUNTS[name], read_system(name, tolerance=0.2)
    load, capacity = (
        np.concatenate([n.topology.node_attributes[column] for n in system.networks.values()])
        for column in ("load", "capacity")
    )
    found = {
        "elements": len(load),
        "areas": len(system.names),
        "no_rating": np.isinf(capacity).sum(),
        "total_load": load.sum(),
        "total_capacity": capacity.sum(),
        "zero_load": (load == 0).sum(),
        "over_capacity": (load > capacity).sum(),
    }
    known = found.keys() & counts.keys()
    assert {k: found[k] for k in known} == pytest.approx({k: counts[k] for k in known}, abs=1e-3)


def test_london_layer_names_and_coordinates():
    files = [FOLDER / f"london_multiplex/london_transport_{n}.txt" for n in ("nodes", "layers")]
    layers = tc.read_layers(FOLDER / LAYERED[0], nodes=files[0], layer_names=files[1])
    assert list(layers) == ["Tube (All underground lines aggregated)", "Overground", "DLR"]
    assert layers["DLR"].coordinates.mean(axis=0) == pytest.approx([0, 51.5], abs=0.1)


def test_ridership():
    name = "tfl_ridership/AC2023_AnnualisedEntryExit.csv"
    with pytest.raises(ValueError, match=r"line \d+, column 'Monday Entries': '---'.*replace="):
        tc.read_table(FOLDER / name)
    table = tc.read_table(FOLDER / name, replace={"---": None})
    riders = table["Annualised En/Ex"]
    assert table["Mode"].value_counts().to_dict() == COUNTS[name]["modes"]
    assert (riders.sum(), riders.isna().sum()) == (COUNTS[name]["total_load"], 40)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_cascade_conserves_load(name):
    result = tc.simulate(read_system(name, tolerance=0.5), tc.RandomAttack(0.1), tc.SBD(), rng=1)
    nodes = result.nodes
    held = nodes["load"][nodes["failed_at"].isna()].sum()
    assert held + result.lost_load == pytest.approx(nodes["initial_load"].sum(), rel=1e-9)
    assert result.surviving_fraction < 1


def test_shelby_lists_the_supplier_first():
    names = ("Power", "Water", "Gas", "Telecommunication")
    graphs = {name: tc.read_graph(FOLDER / f"shelby/{name}Arcs.csv") for name in names}
    networks = {name: tc.Network(graph, load=1, tolerance=1) for name, graph in graphs.items()}
    needs = tc.read_table(FOLDER / "shelby/Interdep.csv")
    pairs = tc.System(networks, links=[], dependencies=needs, needs="each_network").dependencies
    assert (len(pairs), pairs[0]) == (73, (("Water", 0), ("Power", 13)))
