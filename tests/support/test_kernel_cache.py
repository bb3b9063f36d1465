"""Compiled code is never stale, and a cache that cannot be used never stops a run."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import topocascade
from topocascade._support.jit import route

pytestmark = pytest.mark.slow

FILES = {
    "rules.py": "FALLBACKS = ('network', 'drop')\nSCALE = 1",
    "pair.py": "from collections import namedtuple\nPair = namedtuple('Pair', 'first second')",
    "inner.py": """
from topocascade._support.jit import kernel
from topocascade.rules import FALLBACKS
DROP = FALLBACKS.index('drop')
@kernel
def code():
    '''Return the code.'''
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
    # The public route caches nothing while a file seems as new as the process, to within a second.
    for path in package.rglob("*.py"):
        if path.stat().st_mtime > time.time() - 60:
            os.utime(path, (0, path.stat().st_mtime - 3600))
    command = [sys.executable, "-B", "-c", before + PROGRAM]
    done = subprocess.run(command, cwd=package.parent, env=variables, capture_output=True)
    return (done.stderr if done.returncode else done.stdout).decode().strip()


def edit(path, old, new):
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


@pytest.fixture(params=["internals", "public"])
def either_route(request, monkeypatch):
    if request.param == "internals" and route.__name__.endswith("public"):
        pytest.skip("this release of numba takes the public route")
    monkeypatch.setenv("TOPOCASCADE_PUBLIC_NUMBA", str(int(request.param == "public")))


our_own_cache = pytest.mark.skipif(
    route.__name__.endswith("public"), reason="the public route uses numba's cache"
)


@pytest.mark.usefixtures("either_route")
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


EDIT_WHILE_RUNNING = """
import pathlib, {imported}
path = pathlib.Path("topocascade/rules.py")
path.write_bytes(path.read_bytes().replace(b"SCALE = 1", b"SCALE = 3"))
"""


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("imported", ["topocascade.rules", "topocascade.outer"])
def test_a_process_from_before_an_edit_leaves_no_old_code_for_later_ones(package, imported):
    assert run(package, EDIT_WHILE_RUNNING.format(imported=imported)) == "11 0"
    assert run(package) == "33 0"


@our_own_cache
def test_a_constant_that_changes_after_a_callee_was_compiled_is_not_cached(package):
    change = "from topocascade import inner; inner.code(); inner.DROP = 7"
    assert run(package, change) == "11 0"
    edit(package / "inner.py", "FALLBACKS.index('drop')", "7")
    assert run(package) == "17 0"


@our_own_cache
def test_comments_docstrings_line_numbers_and_paths_do_not_matter(package, tmp_path):
    assert run(package) == "11 0"
    edit(package / "inner.py", "Return the code.", "Return the\nfallback's code.")
    edit(package / "outer.py", "@kernel", "# A remark.\n\n@kernel")
    assert run(shutil.copytree(package, tmp_path / "elsewhere" / "topocascade")) == "11 1"


@our_own_cache
def test_options_and_settings_of_the_compiler_matter(package):
    assert [run(package), run(package, NUMBA_BOUNDSCHECK="1")] == ["11 0", "11 0"]
    assert run(package, NUMBA_CPU_NAME="generic") == "11 0"
    edit(package / "outer.py", "import kernel", "import brief_kernel as kernel")
    assert run(package) == "11 0"


@our_own_cache
def test_a_damaged_or_swapped_file_is_replaced(package):
    run(package)
    first, second = package.rglob("*.kernel")
    contents = [first.read_bytes(), second.read_bytes()]
    for damaged in (contents[::-1], [b"", b""], [content[:-9] for content in contents]):
        first.write_bytes(damaged[0])
        second.write_bytes(damaged[1])
        assert run(package) == "11 0"
    assert run(package) == "11 1"


@our_own_cache
def test_ctrl_c_during_a_save_leaves_nothing(package):
    ctrl_c = "import pathlib, signal\n"
    ctrl_c += "pathlib.Path.replace = lambda *_: signal.default_int_handler(2, None)"
    assert run(package, ctrl_c).endswith("KeyboardInterrupt")
    assert list(package.rglob("*.kernel")) == []


@our_own_cache
def test_the_least_recently_used_files_make_room(package):
    run(package)
    used = list(package.rglob("*.kernel"))
    for path in used:
        os.utime(path, (1e9, 1e9))
    unused = used[0].with_name("unused.kernel")
    unused.write_bytes(bytes(10**6))
    assert run(package) == "11 1"
    edit(package / "rules.py", "SCALE = 1", "SCALE = 2")
    run(package, "import topocascade._support.kernel_cache as cache; cache._MOST_BYTES = 10**6")
    assert all(path.exists() for path in used)
    assert not unused.exists()


FACTORY = """
def adding(callee):
    @kernel
    def kernel_with_a_very_long_name(pair):
        return pair.first + callee()
    return kernel_with_a_very_long_name
@kernel
def other_code():
    return 100
answer, other_answer = adding(code), adding(other_code)
"""


@pytest.mark.usefixtures("either_route")
def test_kernels_from_one_factory_are_cached_apart_under_short_names(package):
    (package / "outer.py").write_text(FILES["outer.py"] + FACTORY, encoding="utf-8")
    other = "from topocascade import outer, pair; print(outer.other_answer(pair.Pair(10, 20)))"
    assert [run(package, other).split() for _ in "12"] == [["110", "11", "0"], ["110", "11", "1"]]
    assert max(len(path.name) for path in (package / "cache").rglob("*")) < 90


def test_an_untested_numba_works_without_the_internals_and_keeps_no_outdated_files(package):
    later_release = "import numba; numba.__version__ = '9.0.0'\n"
    for name in ("numba_internals.py", "kernel_cache.py", "kernel_digest.py"):
        (package / "_support" / name).unlink()
    assert run(package, later_release) == "11 0"
    edit(package / "rules.py", "SCALE = 1", "SCALE = 2")
    assert run(package, later_release) == "22 0"
    assert len(list(package.rglob("outer.*.nbi"))) == 1


@our_own_cache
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


def test_kernels_from_one_factory_have_names_of_their_own():
    from topocascade.engine.local import advance_equally, advance_generally

    assert advance_generally.py_func.__qualname__ != advance_equally.py_func.__qualname__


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


@pytest.mark.usefixtures("either_route")
def test_an_inner_kernel_serves_its_callers_and_an_edit_to_it_is_noticed(package):
    edit(package / "inner.py", "kernel", "inner_kernel")
    assert [run(package), run(package)] == ["11 0", "11 1"]
    edit(package / "inner.py", "DROP + 0", "DROP + 5")
    assert run(package) == "16 0"
