"""Every code block and every example script runs, in an empty folder with a copy of data/.

What a Python block prints must stand right under it. With TOPOCASCADE_WRITE_OUTPUTS=1, the test
writes it there.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = pytest.mark.manual

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n?```text\n(?P<output>.*?)^```\n)?", re.M | re.S
)
NEXT_BLOCK = "<next block>"
NEEDS = {"ac_power_flow.py": "pandapower", "congestion.py": "aequilibrae"}
SMALL = {
    "ac_power_flow.py": "--outages 1",
    "cluster_sweep.py": "--nodes 200 --trials 1",
    "compare_strategies.py": "--nodes 1000",
    "grid_and_city.py": "--effort 200",
    "hazard_to_recovery.py": "--trials 100 --effort 300",
    "plan_investment.py": "--effort 200",
    "power_grid.py": "--trials 1",
    "reproduce_paper.py": "--nodes 300 --trials 2 --grid 3 --step 0.15",
    "topology_study.py": "--nodes 200 --trials 2",
    "transport_multiplex.py": "data/city/routes.csv --nodes data/city/stops.csv --trials 3",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True) for line in lines if line.startswith("topocascade")]


@pytest.fixture
def python(tmp_path):
    shutil.copytree(ROOT / "data", tmp_path / "data")

    def run(*arguments):
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, capture_output=True, encoding="utf-8"
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def pages_with(find):
    return pytest.mark.parametrize("page", list(filter(find, PAGES)), ids=lambda page: page.name)


@pages_with(lambda page: blocks(page, "python"))
def test_python_blocks_print_what_the_page_shows(page, python):
    text = page.read_text(encoding="utf-8")
    examples = list(EXAMPLE.finditer(text))
    script = f"\nprint({NEXT_BLOCK!r})\n".join(example["code"] for example in examples)
    printed = [tidy(output) for output in python("-c", script).split(NEXT_BLOCK)]
    if os.environ.get("TOPOCASCADE_WRITE_OUTPUTS"):
        outputs = iter(printed)
        page.write_text(
            EXAMPLE.sub(lambda example: shown(example["code"], next(outputs)), text),
            encoding="utf-8",
        )
    else:
        assert printed == [tidy(example["output"] or "") for example in examples]


def tidy(output):
    return "\n".join(line.rstrip() for line in output.splitlines()).strip("\n")


def shown(code, output):
    return f"```python\n{code}```\n" + (f"\n```text\n{output}\n```\n" if output else "")


@pages_with(lambda page: blocks(page, "toml"))
def test_scenario_blocks(page, python, tmp_path):
    for index, block in enumerate(blocks(page, "toml")):
        (tmp_path / f"{index}.toml").write_text(block, encoding="utf-8")
        assert python("-m", "topocascade", "run", f"{index}.toml", "--out", f"out{index}")


@pages_with(commands)
def test_command_blocks(page, python):
    for command in commands(page):
        assert python("-m", *command)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(script, python):
    if script.name in NEEDS and find_spec(NEEDS[script.name]) is None:
        pytest.skip(f"it needs {NEEDS[script.name]}")
    assert python(script, *SMALL.get(script.name, "").split())
