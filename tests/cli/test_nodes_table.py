"""The coordinates in nodes.csv. The places are made up."""

from pathlib import Path

import pandas as pd
import pytest

import topocascade as tc

STOPS = '[networks.stops]\ngraph = { type = "file", path = "edges.csv", nodes = "stops.csv" }\n'
UNPLACED = '[networks.other]\ngraph = { type = "complete", n = 2 }\n'
ATTACK = '[[attacks]]\ntype = "random"\nsize = 0.5\n'


@pytest.mark.parametrize("experiment", ['type = "cascade"', 'type = "risk"\ntrials = 2'])
def test_coordinates_follow_the_other_columns(cli, experiment):
    Path("edges.csv").write_text("source,target\na,b\n", encoding="utf-8")
    Path("stops.csv").write_text("id,lat,lon\nb,60,10.2\na,59.9,10.1\n", encoding="utf-8")
    Path("s.toml").write_text(
        f"version = 1\n{UNPLACED}{STOPS}{ATTACK}[experiment]\nmap = false\n{experiment}",
        encoding="utf-8",
    )
    cli("run s.toml")
    table = pd.read_csv("results/nodes.csv")
    pair = tc.Network(tc.complete(2))
    finding = (
        tc.risk(pair, tc.Hazard(0), trials=2) if "risk" in experiment else tc.simulate(pair, [])
    )
    assert list(table) == ["strategy", *finding.nodes, "x", "y"]
    places = table.set_index("node")[["x", "y"]]
    assert places.loc[["a", "b"]].to_numpy().tolist() == [[10.1, 59.9], [10.2, 60]]
    assert places.loc[["0", "1"]].isna().all(axis=None)
