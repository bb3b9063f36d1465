import json
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import topocascade as tc
from topocascade.cli.running import identity, write_csv

CITY = Path(__file__).parents[2] / "data" / "city"
VERSION_1 = Path(__file__).parents[1] / "scenario" / "version1"
NETWORK = """graph = { type = "complete", n = 60 }
load = 75
free_space = { type = "uniform", low = 20, high = 180 }
"""
ATTACK = '[[attacks]]\ntype = "random"\non = "A"\n'
STRATEGIES = """[strategies]
SBD = { type = "SBD" }
apart = { type = "FCC", alpha = 1, beta = 1 }
"""
CURVE = 'type = "survival_curve"\nsizes = { start = 0.2, stop = 0.6, count = 3 }\ntrials = 4'

network = tc.Network(tc.complete(60), load=75, free_space=tc.uniform(20, 180))
SYSTEM, SWEPT = tc.System({"A": network, "B": network}), tc.RandomAttack(on="A")
APART = tc.FCC(alpha=1, beta=1)


def scenario(experiment=CURVE, parts=ATTACK + STRATEGIES, seed="seed = 5"):
    networks = f"[networks.A]\n{NETWORK}[networks.B]\n{NETWORK}"
    Path("s.toml").write_text(
        f"version = 1\n{seed}\n{networks}{parts}[experiment]\n{experiment}", encoding="utf-8"
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "topocascade", "--help"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    imported = {line.split()[-1] for line in done.stderr.splitlines()}
    assert "inspect" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "numba", "matplotlib", "pydantic"}


def test_version_and_usage_errors(cli):
    assert cli("--version") == f"topocascade {tc.__version__}\n"
    assert "--out" in cli("run s.toml --ot x", code=2)
    assert "not both" in cli("run s.toml --workers 1 --scheduler x", code=2)
    assert cli("run absent.toml", code=1).startswith("error: absent.toml: ")
    scenario('type = "cascade"', ATTACK + "size = 0.5\n")
    assert "do not apply" in cli("run s.toml --workers 2", code=2)


def test_init_runs_as_it_is_and_never_overwrites(cli):
    cli("init")
    assert "robustness" in cli("run scenario.toml")
    Path("scenario.toml").write_text("mine", encoding="utf-8")
    assert "exists" in cli("init", code=1)
    assert Path("scenario.toml").read_text(encoding="utf-8") == "mine"


@pytest.mark.slow
def test_the_analysts_starter_runs_in_an_empty_folder_with_each_of_its_experiments(cli):
    cli("init town/quake.toml --template utilities")
    cli("run town/quake.toml")
    assert {"map.png", "trials.csv"} <= {path.name for path in Path("results").iterdir()}
    text = Path("town/quake.toml").read_text(encoding="utf-8")
    _, repair, screen = text.split("# [experiment]")
    for system, experiment, table in (
        (text.split("[experiment]")[0], repair.split("\n\n")[0], "schedule.csv"),
        (text.split("[[attacks]]")[0], screen, "contingencies.csv"),
    ):
        other = system + "\n[experiment]" + experiment.replace("# ", "")
        Path("town/other.toml").write_text(other, encoding="utf-8")
        cli("run town/other.toml --overwrite")
        assert len(Path("results", table).read_text(encoding="utf-8").splitlines()) > 1


def test_init_writes_nothing_if_one_of_its_tables_exists(cli):
    Path("water_pipes.csv").write_text("mine", encoding="utf-8")
    assert "water_pipes.csv exists" in cli("init --template utilities", code=1)
    assert [path.read_text(encoding="utf-8") for path in Path().iterdir()] == ["mine"]


def test_inspect(cli):
    report = cli("inspect", CITY / "routes.csv", "--nodes", CITY / "stops.csv")
    assert "metro: 23 nodes, 26 edges" in report
    assert "riders" in report
    Path("e.csv").write_text("source,target,weight\na,b,1\nb,c,---\n", encoding="utf-8")
    assert "--replace=---=0" in cli("inspect e.csv", code=1)
    assert "edges: 2" in cli("inspect e.csv --replace=---=0 --source 0 --target 1")


def test_a_curve_is_that_of_the_library(cli):
    scenario()
    cli("run s.toml --workers 2")
    strategies = {"SBD": tc.SBD(), "apart": APART}
    curve = tc.survival_curve(SYSTEM, SWEPT, strategies, sizes=[0.2, 0.4, 0.6], trials=4, rng=5)
    pd.testing.assert_frame_equal(pd.read_csv("results/survival.csv"), curve)
    assert set(contents("results")) == {"summary.csv", "survival.csv", "survival.png", "run.json"}


def test_critical_sizes(cli):
    scenario('type = "critical_attack"\ntrials = 3\ntol = 0.01')
    cli("run s.toml")
    expected = tc.critical_attack(SYSTEM, SWEPT, APART, trials=3, tol=0.01, rng=5)
    row = pd.read_csv("results/summary.csv").set_index("strategy").loc["apart"].tolist()
    assert row == pytest.approx([expected.size, *expected.interval], rel=1e-12)
    assert pd.read_csv("results/critical.csv")["critical_size"][3:].tolist() == list(
        expected.values
    )


def test_coupling_map(cli):
    scenario('type = "coupling_map"\ngrid = 3\nmethod = "mean_field"', ATTACK)
    cli("run s.toml")
    expected = tc.coupling_map(SYSTEM, SWEPT, grid=3, method="mean_field")
    pd.testing.assert_frame_equal(pd.read_csv("results/coupling_map.csv"), expected)


def test_contingencies(cli):
    scenario('type = "contingencies"', STRATEGIES)
    cli("run s.toml")
    found = pd.read_csv("results/contingencies.csv", dtype={"name": str}).query(
        "strategy == 'apart'"
    )
    expected = tc.contingencies(SYSTEM, APART, rng=5)
    found = found.drop(columns="strategy").reset_index(drop=True)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


def test_a_cascade_in_the_mean_field(cli):
    scenario('type = "cascade"\nmethod = "mean_field"', ATTACK + "size = 0.5\n")
    assert "0.6727" in cli("run s.toml")
    assert pd.read_csv("results/coupling.csv")["share"][:4].tolist() == pytest.approx(
        [1 / 3, 2 / 3] * 2
    )


def test_a_cascade_by_the_random_graph_theory(cli):
    Path("s.toml").write_text(
        "version = 1\n[networks.A]\n"
        'graph = { type = "erdos_renyi", n = 100000, mean_degree = 6 }\n'
        'load = 75\nfree_space = { type = "uniform", low = 20, high = 180 }\n'
        '[[attacks]]\ntype = "random"\nsize = 0.15\n'
        '[experiment]\ntype = "cascade"\nmethod = "random_graph"\n',
        encoding="utf-8",
    )
    assert "0.801" in cli("run s.toml")  # the mean field gives 0.85


def test_version_1_files_still_run(cli):
    assert "7.5000" in cli("run", VERSION_1 / "scenario.toml")  # the load that is dropped
    cli("run --out again", VERSION_1 / "recorded" / "run.json")
    recorded = pd.read_csv(VERSION_1 / "recorded" / "nodes.csv")
    pd.testing.assert_frame_equal(pd.read_csv("again/nodes.csv")[recorded.columns], recorded)


def test_the_second_releases_files_still_run(cli):
    stored = VERSION_1.with_name("second_release")
    cli("run", stored / "scenario.toml")
    cli("run --out again", stored / "recorded" / "run.json")
    recorded = pd.read_csv(stored / "recorded" / "contingencies.csv")
    again = pd.read_csv("again/contingencies.csv")
    pd.testing.assert_frame_equal(again[recorded.columns], recorded)


def test_the_third_releases_files_still_run(cli):
    stored = VERSION_1.with_name("third_release")
    cli("run", stored / "scenario.toml")
    cli("run --out again", stored / "recorded" / "run.json")
    for table in ("trials.csv", "nodes.csv"):
        recorded = pd.read_csv(stored / "recorded" / table)
        pd.testing.assert_frame_equal(pd.read_csv(Path("again", table))[recorded.columns], recorded)


def test_a_run_without_a_seed_is_repeated_from_its_record(cli):
    scenario(seed="")
    cli("run s.toml")
    Path("s.toml").unlink()
    record = json.loads(Path("results/run.json").read_text(encoding="utf-8"))
    record["versions"]["numpy"] = "1.0"
    Path("results/run.json").write_text(json.dumps(record), encoding="utf-8")
    assert f"seed {record['seed']}" in cli("run results/run.json --out again")
    assert contents("again")["survival.csv"] == contents("results")["survival.csv"]
    assert cli.err.startswith("warning: ")
    assert "numpy 1.0" in cli.err
    assert cli.err.count("\n") == 1


def test_a_record_is_not_repeated_on_other_data(cli):
    shutil.copytree(VERSION_1, "old")
    Path("old/pairs.csv").write_text("source,target\n0,2\n1,3\n", encoding="utf-8")
    assert "pairs.csv has changed" in cli("run old/recorded/run.json", code=1)
    Path("old/pairs.csv").unlink()
    assert "pairs.csv is missing" in cli("run old/recorded/run.json", code=1)
    Path("later.json").write_text('{"format": "topocascade-run", "version": 2}', encoding="utf-8")
    assert "upgrade topocascade" in cli("run later.json", code=1)


def test_an_interrupted_run_resumes_with_its_seed(cli, tasks):
    scenario(seed="")
    assert "resumes" in cli("run s.toml --workers 1", code=130)
    seed = cli.out.splitlines()[0].split()[-1]
    assert f"Resuming s.toml with seed {seed}" in cli("run s.toml")
    assert len(tasks) == len(set(tasks)) == 8
    cli("run results/run.json --out again")
    assert contents("again") == contents("results")


def test_results_are_replaced_only_when_told_and_only_by_complete_ones(cli):
    scenario()
    cli("run s.toml")
    Path("results/notes.txt").write_text("mine", encoding="utf-8")
    before = contents("results")
    scenario('type = "critical_attack"\ntrials = 0')
    assert "another run's results" in cli("run s.toml", code=1)
    assert "s.toml: experiment: trials is 0" in cli("run s.toml --overwrite", code=1)
    assert contents("results") == before
    scenario('type = "critical_attack"')
    cli("run s.toml --overwrite")
    names = {"notes.txt", "summary.csv", "critical.csv", "critical.png", "run.json"}
    assert set(contents("results")) == names


def test_unrelated_files_and_inputs_are_kept(cli):
    scenario()
    Path("summary.csv").write_text("mine", encoding="utf-8")
    assert "'summary.csv'" in cli("run s.toml --out .", code=1)
    assert "is a file" in cli("run s.toml --out summary.csv --overwrite", code=1)
    assert Path("summary.csv").read_text(encoding="utf-8") == "mine"

    shutil.copytree(VERSION_1, "old")
    Path("old/limits.csv").rename("old/nodes.csv")
    path = Path("old/scenario.toml")
    path.write_text(
        path.read_text(encoding="utf-8").replace("limits.csv", "nodes.csv"), encoding="utf-8"
    )
    assert "is an input" in cli("run old/scenario.toml --out old --overwrite", code=1)


def test_a_record_cannot_have_files_outside_its_folder_deleted(cli):
    scenario()
    Path("results").mkdir()
    record = json.loads((VERSION_1 / "recorded" / "run.json").read_text(encoding="utf-8"))
    Path("results/run.json").write_text(
        json.dumps(record | {"outputs": ["../s.toml"]}), encoding="utf-8"
    )
    cli("run s.toml --overwrite")
    assert Path("s.toml").exists()


def test_labels_do_not_become_formulas(tmp_path):
    labels = pd.Series(["=1+1", " @A1", "-x", -7, "a=b", (1, 2)], dtype=object)
    write_csv(pd.DataFrame({"node": labels, "load": -1.5}), tmp_path / "t.csv")
    cells = ['"\'=1+1"', '"\' @A1"', '"\'-x"', "-7", '"a=b"', '"(1, 2)"']
    assert (tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()[1:] == [
        f"{c},-1.5" for c in cells
    ]


def test_names_of_columns_and_categories_stay_text_too(tmp_path):
    table = pd.DataFrame(
        {"=A1": pd.Categorical(["+1", "b"]), "self": pd.Series([7, None], dtype=object)}
    )
    write_csv(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text(encoding="utf-8") == '"\'=A1","self"\n"\'+1",7\n"b",""\n'


def test_a_cluster_gives_the_same_results(cli):
    distributed = pytest.importorskip("distributed")
    scenario()
    cli("run s.toml --out threads")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        cli("run s.toml --out cluster --scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count >= 8
    assert contents("cluster") == contents("threads")


def test_a_scheduler_that_does_not_answer(cli):
    dask = pytest.importorskip("dask")
    scenario()
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert "No Dask scheduler answers" in cli("run s.toml --scheduler", address, code=1)
    assert not Path("results").exists()


def test_a_missing_extra_names_its_install_command(cli, monkeypatch):
    scenario()
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install "dask[distributed]"' in cli("run s.toml --scheduler x", code=1)


def test_an_unfinished_run_keeps_the_folder_that_commit_ff7c1eb_gave_it():
    assert identity("version = 1", 7, {"a.csv": "sha256:0"}) == "40704c117d08"
