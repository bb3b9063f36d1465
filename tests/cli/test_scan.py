"""Scans of a scenario's keys."""

import re
from pathlib import Path

import pandas as pd
import pytest

import topocascade as tc
from topocascade.io.source import Source
from topocascade.scenario.file import read_scenario

NETWORK = 'graph = "$model"\nload = "degree"\ntolerance = "$tolerance"\n'
PAIR = f"""links = {{ type = "matched", by = "random" }}
[networks.A]
{NETWORK}
[networks.B]
{NETWORK}
[[attacks]]
type = "random"
on = "A"

[experiment]
type = "scan"
measure = "critical_size"
trials = 2

[experiment.parameters]
tolerance = {{ start = 0.2, stop = 0.4, count = 2 }}
degree = [4]
model.ER = {{ type = "erdos_renyi", n = 60, mean_degree = "$degree" }}
model.BA = {{ type = "barabasi_albert", n = 60, mean_degree = "$degree" }}
"""


def test_a_scan_is_that_of_the_library(run):
    def pair(tolerance, degree, model):
        network = tc.Network(model(60, mean_degree=degree), load="degree", tolerance=tolerance)
        return tc.System({"A": network, "B": network}, links=tc.matched(by="random"))

    run(PAIR)
    models = {"ER": tc.erdos_renyi, "BA": tc.barabasi_albert}
    parameters = {"tolerance": [0.2, 0.4], "degree": [4], "model": models}
    attack = tc.RandomAttack(on="A")
    expected = tc.scan(pair, parameters, attack, measure="critical_size", trials=2, rng=5)
    pd.testing.assert_frame_equal(pd.read_csv("results/scan.csv"), expected)
    means = expected["critical_size"].to_numpy().reshape(-1, 2).mean(axis=1)
    assert pd.read_csv("results/summary.csv")["mean_critical_size"].tolist() == pytest.approx(means)
    assert Path("results/critical.png").exists()


def test_keys_of_attacks_and_strategies_can_be_scanned(run):
    network = 'graph = { type = "lattice", shape = [6, 6] }\nload = "degree"\ntolerance = 0.4\n'
    run(
        f"[networks.A]\n{network}[networks.B]\n{network}"
        '[[attacks]]\ntype = "$kind"\nsize = "$size"\non = "A"\n'
        '[strategies]\nfixed = { type = "FCC", alpha = "$stay", beta = "$stay" }\n'
        '[experiment]\ntype = "scan"\nmeasure = ["surviving_fraction", "failed"]\n'
        'plot = { x = "size", lines = "stay" }\n'
        'parameters = { kind = ["random", "localized"], stay = [0.5, 1], size = [0.05, 0.1] }'
    )
    network = tc.Network(tc.lattice(6, 6), load="degree", tolerance=0.4)
    system = tc.System({"A": network, "B": network})
    table = pd.read_csv("results/scan.csv")
    assert len(table) == 8
    assert table["surviving_fraction"].nunique() > 2
    for row in table.itertuples():
        attack = {"random": tc.RandomAttack, "localized": tc.LocalizedAttack}[row.kind]
        strategy = tc.FCC(alpha=row.stay, beta=row.stay)
        result = tc.simulate(system, attack(row.size, on="A"), strategy, rng=5)
        assert row.surviving_fraction == pytest.approx(result.surviving_fraction)
    assert Path("results/sizes.png").exists()


def test_an_interrupted_scan_resumes(run, cli, tasks):
    power = '{ type = "power", of = "degree", exponent = 1.5 }'
    Path("s.toml").write_text(
        "version = 1\nseed = 5\n" + PAIR.replace('"degree"', power), encoding="utf-8"
    )
    cli("run s.toml --workers 1", code=130)
    assert "Resuming" in cli("run s.toml")
    assert len(tasks) == len(set(tasks)) == 8
    cli("run results/run.json --out again")
    assert Path("again/scan.csv").read_text(encoding="utf-8") == Path("results/scan.csv").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize(
    "keys",
    [
        '[matpower]\npath = "data/samples/grid.m"\nflow = { type = "DCFlow" }',
        '[tntp]\nnet = "data/samples/town_net.tntp"\ntrips = "data/samples/town_trips.tntp"',
        '[gtfs]\npath = "data/samples/feed"\ndate = 2031-03-04\nload = "departures"',
        '[layers]\npath = "data/city/routes.csv"\n'
        'nodes = { path = "data/city/stops.csv" }\nload = 1',
        'links = "links.csv"\n[networks.B]\ngraph = "e.csv"\nconnected = true\n'
        '[networks.A]\ngraph = "e.csv"\nflow = { type = "ShortestPaths", demand = "trips.csv" }',
    ],
)
def test_more_points_open_no_more_files(run, monkeypatch, keys):
    Path("e.csv").write_text("source,target\na,b\nb,c\n", encoding="utf-8")
    Path("trips.csv").write_text("origin,destination,demand\na,c,1\n", encoding="utf-8")
    Path("links.csv").write_text(
        "source_network,source,target_network,target\nA,a,B,c\n", encoding="utf-8"
    )
    opened, begin = [], Source.__init__

    def count_and_begin(self, *arguments, **options):
        opened.append(self)
        begin(self, *arguments, **options)

    def files_opened(values):
        Path("s.toml").write_text(
            f'version = 1\n{keys}\ntolerance = "$t"\n[[attacks]]\ntype = "random"\nsize = 0.1\n'
            f'[experiment]\ntype = "scan"\nparameters.t = {values}',
            encoding="utf-8",
        )
        opened.clear()
        assert len(read_scenario("s.toml").setups) == len(values)
        return len(opened)

    monkeypatch.setattr(Source, "__init__", count_and_begin)
    assert files_opened([1, 2, 3]) == files_opened([1]) > 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"$tolerance"', '"$tolerence"', "Did you mean 'tolerance'?"),
        ('"$tolerance"', "1", 'parameters.tolerance: nothing uses it. Write "$tolerance"'),
        ('"$tolerance"', '"$$tolerance"\nconnected = "$tolerance"', "'$tolerance' is not a node"),
        ("[4]", "4", "parameters.degree: it is 4. Give a list"),
        ("[4]", "[]", "'degree' has no values"),
        ("[4]", "[4, 4]", "are both 4"),
        ("[4]", "[{ a = 1 }]", "needs a name"),
        ("[4]", '["$degree"]', "in its own value"),
        ("[4]", "[4, -1]", "at tolerance=0.2, degree=-1, model='ER': networks.A.graph: "),
        ("count = 2", "cuont = 2", "Did you mean 'count'?"),
        ("trials = 2", 'trials = "$degree"', "cannot stand here"),
        ("trials = 2", 'plot = { x = "dgeree" }', "Did you mean 'degree'?"),
        ("trials = 2", 'plot = { y = "degree", lines = "model" }', "either y or lines"),
        ("trials = 2", 'plot.lines = ["degree", "model", "tolerance", "strategy"]', "plot takes x"),
        ("trials = 2", 'tol = "fine"', "experiment: tol is 'fine'"),
        ('"critical_size"', '"served"', "has no size"),
        (
            '"critical_size"\ntrials = 2\n\n[experiment.parameters]\n',
            '"served"\n[experiment.parameters]\nsize = [0.1]\nother = ["$size"]\n',
            "For any other size, rename the parameter",
        ),
    ],
)
def test_an_error_names_the_fix(run, old, new, message):
    assert old in PAIR
    assert re.match(rf"error: s\.toml: .*{re.escape(message)}", run(PAIR.replace(old, new), code=1))
    assert not Path("results").exists()
