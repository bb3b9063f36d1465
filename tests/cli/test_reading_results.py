"""Every table that the command line writes can be read back, with its labels unchanged."""

import csv
import itertools
import warnings
from pathlib import Path

import pandas as pd
import pytest

import topocascade as tc
from topocascade.cli import running as folder

LABELS = [
    *("-west", "'-west", "''-west", "=A1", "+5", "@home", "-", "'s-Gravendam", "'quoted'", "'"),
    *("＝1", "#4", 'the "old" mill, east', "007", "1.50", "NA", "total", -7, 12),
]
NETWORK = """[networks."-grid"]
graph = "edges.csv"
load = 1
tolerance = 0.4
"""
DAMAGE = """[[attacks]]
type = "nodes"
nodes = ["-west", "'-west", "=A1", "'"]
[[attacks]]
type = "edges"
edges = [["=A1", "+5"], ["007", "1.50"], ["1.50", "NA"], ["@home", "-"], [-7, 12]]
"""
RANDOM = '[[attacks]]\ntype = "random"\n'
EXPERIMENTS = {
    "cascade": (DAMAGE, "causes = true"),
    "survival_curve": (RANDOM, "sizes = [0.1, 0.5]\ntrials = 2"),
    "critical_attack": (RANDOM, "trials = 2"),
    "scan": (RANDOM, "parameters = { size = [0.1, 0.5] }\ntrials = 2"),
    "contingencies": ("", "k = 2"),
    "worst_attack": ("", "k = 2"),
    "dismantle": ("", "effort = 50"),
    "protect": (DAMAGE, "count = 6\neffort = 50"),
    "reinforce": (DAMAGE, "budget = 2\neffort = 50"),
    "add_links": (DAMAGE, 'count = 1\neffort = 50\ncandidates = [["-west", "@home"]]'),
    "coupling_map": (NETWORK.replace('"-grid"', "2") + RANDOM, "grid = 2\ntrials = 1"),
    "risk": ('[[attacks]]\ntype = "hazard"\nprobability = 0.2\n', "trials = 5"),
    "restore": (DAMAGE, "effort = 200"),
}


@pytest.fixture
def written(cli, monkeypatch):
    """The tables that a run writes, by the names of their files. Its network is a path."""
    edges = pd.DataFrame(itertools.pairwise(LABELS), columns=["source", "target"])
    edges.to_csv("edges.csv", index=False, quoting=csv.QUOTE_ALL)
    tables, write_csv = {}, folder.write_csv

    def remember(table, path):
        tables[path.name] = table
        write_csv(table, path)

    monkeypatch.setattr(folder, "write_csv", remember)
    monkeypatch.setattr(folder.Figure, "savefig", lambda self, path, **options: path.touch())
    return tables


def cells(column):
    return [None if pd.isna(cell) or cell == "" else cell for cell in column]


def read_in_silence(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", tc.ReadingWarning)
        return tc.read_table(path)


@pytest.mark.parametrize("kind", EXPERIMENTS)
def test_every_table_of_a_run_reads_back(run, written, kind):
    attacks, keys = EXPERIMENTS[kind]
    run(f'{NETWORK}{attacks}[experiment]\ntype = "{kind}"\n{keys}\n')
    assert len(written) >= 2
    for name, table in written.items():
        back = read_in_silence(f"results/{name}")
        assert (list(back), len(back)) == (list(table), len(table)), name
        for column in table:
            if pd.api.types.is_bool_dtype(table[column]):
                assert list(map(str, back[column])) == list(map(str, table[column]))
            elif column != "name":  # that is for people to read, and may spell a number
                assert cells(back[column]) == cells(table[column]), (name, column)


def test_a_schedule_serves_as_the_next_order(run, written):
    scenario = f'{NETWORK}{DAMAGE}[experiment]\ntype = "restore"\neffort = 200\n'
    run(scenario)
    first = Path("results/schedule.csv").replace("first.csv").read_bytes()
    run(scenario + 'order = "first.csv"\n')
    assert Path("results/schedule.csv").read_bytes() == first


@pytest.mark.parametrize("label", LABELS)
def test_any_label_reads_back_in_any_column_of_nodes(tmp_path, label):
    names = ["node", "other_end", "node_2", "other_end_2", "source", "target"]
    table = pd.DataFrame({name: [3, None, 4, label] for name in names}, dtype=object)
    folder.write_csv(table.assign(loss=-1.5), tmp_path / "t.csv")
    back = read_in_silence(tmp_path / "t.csv")
    for name in names:
        assert list(map(repr, cells(back[name]))) == list(map(repr, table[name]))


@pytest.mark.parametrize("saved_as", ["commas.csv", "semicolons.csv", "book.xlsx"])
def test_a_result_that_a_spreadsheet_saved_again_reads_back(tmp_path, saved_as):
    table = pd.DataFrame({"strategy": "SBD", "node": LABELS, "start": -1.5})
    folder.write_csv(table, tmp_path / "t.csv")
    opened = pd.read_csv(tmp_path / "t.csv", dtype=str, keep_default_na=False)
    path = tmp_path / saved_as
    if path.suffix == ".xlsx":
        opened.to_excel(path, index=False)
    else:
        opened.to_csv(path, index=False, sep="," if path.stem == "commas" else ";")
    assert read_in_silence(path).to_dict("list") == table.to_dict("list")


def test_a_result_with_no_rows_reads_back(tmp_path):
    folder.write_csv(pd.DataFrame(columns=["network", "node", "-x"]), tmp_path / "t.csv")
    back = read_in_silence(tmp_path / "t.csv")
    assert (list(back), len(back)) == (["network", "node", "-x"], 0)


@pytest.mark.parametrize("rows", ["'-a\n-b\n", '"\'-a"\n"-b"\n'])
def test_apostrophes_that_protect_nothing_stay(tmp_path, rows):
    (tmp_path / "t.csv").write_text("node\n" + rows, encoding="utf-8")
    assert read_in_silence(tmp_path / "t.csv")["node"].tolist() == ["'-a", "-b"]
