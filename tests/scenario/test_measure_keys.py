"""Scenarios with the measure of one network, and with the line graph of a random graph."""

import pandas as pd

import topocascade as tc
from topocascade.cli import main

SCENARIO = """version = 1
seed = 1

[networks."gas/mains"]
graph = { type = "erdos_renyi", n = 30, mean_degree = 3 }
line_graph = true

[[attacks]]
type = "random"

[experiment]
type = "survival_curve"
sizes = [0, 0.5]
trials = 2
measure = ["connected_pairs_gas/mains", "steps"]
"""


def test_it_gives_what_python_gives(tmp_path):
    path = tmp_path / "lines.toml"
    path.write_text(SCENARIO, encoding="utf-8")
    main(["run", str(path), "--out", str(tmp_path / "out")])
    system = tc.System({"gas/mains": tc.line_graph(tc.erdos_renyi(30, mean_degree=3))})
    measures = ["connected_pairs_gas/mains", "steps"]
    expected = tc.survival_curve(
        system, tc.RandomAttack(), sizes=[0, 0.5], trials=2, measure=measures, rng=1
    )
    written = pd.read_csv(tmp_path / "out" / "survival.csv")
    pd.testing.assert_frame_equal(written[measures], expected[measures], check_dtype=False)
    assert (tmp_path / "out" / "connected_pairs_gas_mains.png").exists()
