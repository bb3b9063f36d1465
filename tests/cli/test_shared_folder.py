"""Two commands that are given one output folder."""

import subprocess
import sys
from pathlib import Path

import pytest

from topocascade.cli.running import RunFolder

pytestmark = pytest.mark.slow

SCENARIO = """
version = 1
seed = 5
[networks.A]
graph = { type = "complete", n = 20 }
load = 1
capacity = 2
[[attacks]]
type = "random"
size = 0.2
[experiment]
type = "cascade"
"""


def test_a_run_waits_for_the_folder_and_then_keeps_the_other_runs_results(tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO, encoding="utf-8")
    out = tmp_path / "results"
    command = [sys.executable, "-m", "topocascade", "run", tmp_path / "s.toml", "--out", out]
    with RunFolder(out, "other", [], [], overwrite=False).held():
        second = subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8")
        assert "Another run is working in" in second.stderr.readline()
        assert not list(out.glob("unfinished-*"))
        Path(out, "summary.csv").write_text("the first run's", encoding="utf-8")
    assert "--overwrite" in second.communicate(timeout=60)[1]
    assert [file.name for file in out.iterdir()] == ["summary.csv"]
    assert Path(out, "summary.csv").read_text(encoding="utf-8") == "the first run's"
