"""Compiled code is never stale, and a cache that cannot be used never stops a run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import topocascade

FILES = {
    "rules.py": "FALLBACKS = ('network', 'drop')\nSCALE = 1",
    "pair.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'first second')",
    "inner.py": """
from topocascade._support.jit import kernel
from topocascade.rules import FALLBACKS
DROP = FALLBACKS.index('drop')
@kernel
def code():
    return DROP + 0
""",
    "outer.py": """
from topocascade import rules
from topocascade._support.jit import kernel
from topocascade.inner import code
@kernel
def answer(pair):
    return (pair.first + code()) * rules.SCALE
""",
}
PROGRAM = """
from topocascade.outer import answer
from topocascade.pair import Pair
print(answer(Pair(first=10, second=20)), len(answer.stats.cache_hits))
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
"""


@pytest.fixture
def package(tmp_path):
    """A small package that compiles its kernels as ours does."""
    folder = tmp_path / "topocascade"
    folder.mkdir()
    support = Path(topocascade.__file__).with_name("_support")
    shutil.copytree(support, folder / "_support", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in {"__init__.py": "", **FILES}.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def run(package, before="", **variables):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(package / "cache")} | variables
    command = [sys.executable, "-B", "-c", before + PROGRAM]
    done = subprocess.run(command, cwd=package.parent, env=variables, capture_output=True)
    return (done.stderr if done.returncode else done.stdout).decode().strip()


def edit(path, old, new):
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def test_an_edit_to_any_other_file_is_noticed(package):
    assert [run(package), run(package)] == ["11 0", "11 1"]
    edit(package / "rules.py", "'network', 'drop'", "'drop', 'network'")
    assert run(package) == "10 0"
    edit(package / "rules.py", "SCALE = 1", "SCALE = 2")
    assert run(package) == "20 0"
    edit(package / "inner.py", "DROP + 0", "DROP + 5")
    assert run(package) == "30 0"
    edit(package / "pair.py", "first second", "second first")
    assert run(package) == "30 0"


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_an_emptied_cache_file_is_replaced(package, pattern):
    run(package)
    for path in package.rglob(pattern):
        path.write_bytes(b"")
    assert [run(package), run(package)] == ["11 0", "11 1"]


@pytest.mark.skipif(sys.platform == "win32", reason="fills the disk with a POSIX limit")
def test_a_full_disk_compiles_without_the_cache(package):
    assert [run(package, FULL_DISK), run(package)] == ["11 0", "11 0"]


def test_compiling_is_announced_once_in_a_notebook_and_not_in_a_pipe(package):
    notebook = "import sys; sys.modules['ipykernel'] = sys; sys.stderr = sys.stdout"
    assert run(package, notebook).count("compiling for this machine") == 1
    assert run(package, notebook) == "11 1"
    shutil.rmtree(package / "cache")
    assert run(package, "import sys; sys.stderr = sys.stdout") == "11 0"


def test_the_garbage_collector_is_left_as_it_was(package):
    report = "import atexit, gc; atexit.register(lambda: print(gc.isenabled()))\n"
    assert run(package, report) == "11 0\nTrue"
    shutil.rmtree(package / "cache")
    assert run(package, report + "gc.disable()") == "11 0\nFalse"


def test_kernels_from_one_factory_have_cache_files_of_their_own():
    from topocascade.engine.sharing.delivery import advance_by_rule, advance_equally

    assert advance_by_rule.py_func.__qualname__ != advance_equally.py_func.__qualname__


def test_a_disabled_compiler_is_explained(package):
    assert "NUMBA_DISABLE_JIT is set" in run(package, NUMBA_DISABLE_JIT="1")


REORDERED_SUMS = """
import hashlib
import topocascade as tc
values = {"load": tc.uniform(50, 100), "free_space": tc.uniform(20, 180)}
graphs = [tc.erdos_renyi(3000, mean_degree=degree) for degree in (20, 40)]
for topologies, strategy in [
    (graphs, tc.Balance()),
    (graphs, tc.LocalSWO()),
    (graphs, tc.SWO(estimator="topology")),
    ([tc.complete(3000)] * 2, tc.SBD()),
]:
    system = tc.System({name: tc.Network(t, **values) for name, t in zip("AB", topologies)})
    for size in (0.002, 0.3, 0.45, 0.55, 0.7):
        result = tc.simulate(system, tc.RandomAttack(size, on="A"), strategy, rng=1)
        numbers = result.nodes.load.to_numpy().tobytes() + result.steps.to_csv().encode()
        print(strategy, size, hashlib.sha256(numbers).hexdigest())
"""


def test_the_process_that_compiles_gets_the_same_bits_as_later_ones(tmp_path):
    """A kernel is optimised again within each caller, and the cache holds that later copy."""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", REORDERED_SUMS]
    compiled, cached = (
        subprocess.check_output(command, env=variables, encoding="utf-8") for _ in "12"
    )
    assert compiled.splitlines() == cached.splitlines()


def test_an_inner_kernel_serves_its_callers_and_an_edit_to_it_is_noticed(package):
    edit(package / "inner.py", "kernel", "inner_kernel")
    assert [run(package), run(package)] == ["11 0", "11 1"]
    edit(package / "inner.py", "DROP + 0", "DROP + 5")
    assert run(package) == "16 0"
