"""Break a copy of the package in one place at a time. The tests must notice every break.

Usage: python tests/check_mutants.py [part of a break's name ...]
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Break(NamedTuple):
    """A wrong piece of code, to stand in for the right one, and the tests that should notice."""

    file: str
    right: str
    wrong: str
    tests: list[str]


ENGINE = [
    "tests/properties/test_against_reference.py",
    "tests/properties/test_conservation.py",
    "tests/engine",
]
CUTS = ["tests/engine/test_cut_edges.py"]
RULES = ["tests/rules/test_rules.py"]
SWEEPS = ["tests/experiments/test_sweeps.py"]
UNDO = ["tests/experiments/test_contingencies.py", *ENGINE]

BREAKS = {
    "≥ for > in the scan": Break(
        "engine/local.py", "load[first + i] < offset", "load[first + i] <= offset", ENGINE
    ),
    "≥ for > among receivers": Break(
        "engine/local.py", "if room < offset:", "if room <= offset:", ENGINE
    ),
    "≥ for > on complete networks": Break(
        "engine/complete.py", "(room[i] < after)", "(room[i] <= after)", ENGINE
    ),
    "no tolerance for ties": Break(
        "model/overload.py", "capacity * (1 + TIE)", "capacity * 1.0", ENGINE
    ),
    "a lost fallback": Break(
        "engine/local.py", "return listed, pooled + spread", "return listed, pooled", ENGINE
    ),
    "dropped load not counted": Break(
        "engine/fallback.py", "kind[node]]] += amount", "kind[node]]] += 0", ENGINE
    ),
    "a transposed matrix": Break(
        "engine/ledger.py", "[step, i, j] = matrix[i, j]", "[step, i, j] = matrix[j, i]", ENGINE
    ),
    "a linked node counted twice": Break(
        "engine/arrays.py",
        "(weight[keep], (row[keep], node[keep]))",
        "(weight[keep].repeat(2), node[keep].repeat(2), "
        "2 * np.append(0, np.bincount(row[keep]).cumsum()))",
        ENGINE,
    ),
    "a linked node left out": Break(
        "engine/local.py", "end += is_alive(alive, node)", "end += unsigned(0)", ENGINE
    ),
    "dead nodes receive": Break(
        "engine/local.py", "end += is_alive(alive, neighbour)", "end += unsigned(1)", ENGINE
    ),
    "rows not renormalised": Break(
        "engine/ledger.py", "shares[j] /= total", "shares[j] /= max(total, 1.0)", ENGINE
    ),
    "networks apart are joined": Break(
        "engine/arrays.py", "OPEN, JOINED), APART)", "OPEN, JOINED), JOINED)", ENGINE
    ),
    "a stale floor": Break(
        "engine/local.py", "min(nodes.floor[block], room)", "nodes.floor[block]", ENGINE
    ),
    "the spread load not released": Break(
        "engine/local.py", "= nodes.load[node] + offset", "= nodes.load[node]", ENGINE
    ),
    "a wave may pick the dead": Break(
        "attacks/waves.py", "if standing is None or count == 0:", "if True:", ENGINE
    ),
    "load crosses a cut edge": Break(
        "engine/graph_cascade.py", "if self._wiring_is_stale and", "if False and", CUTS
    ),
    "a flow overlooks a cut": Break("rules/flow.py", "cuts, True", "cuts, False", CUTS),
    "an edge is cut one way only": Break("rules/base.py", "[ends, ends[:, ::-1]]", "[ends]", CUTS),
    "a late wave forgotten": Break(
        "engine/loop.py", "SETTLED and not due and", "SETTLED and", ENGINE
    ),
    "an early collapse despite drops": Break(
        "model/draw.py", 'self.fallback == "network"', "True", SWEEPS
    ),
    "a first step shared too widely": Break(
        "running/trial.py",
        "steady[[wave.network for wave in waves if wave.step == 0]].tobytes()",
        "b''",
        SWEEPS,
    ),
    "the mean field stops early": Break(
        "engine/ledger.py", "_NEGLIGIBLE = 1e-12", "_NEGLIGIBLE = 1e-6", ["tests/theory"]
    ),
    "SWO skips the vertex": Break(
        "strategies/swo_solver.py",
        "start - slope / curvature if curvature > 0 else start",
        "start",
        ["tests/strategies/test_swo.py"],
    ),
    "undo misses a block": Break(
        "engine/local.py",
        "nodes.dirty[: nodes.cursor[DIRTY]]",
        "nodes.dirty[: max(nodes.cursor[DIRTY] - 1, 0)]",
        UNDO,
    ),
    "the largest component overlooked": Break(
        "graphs/components.py",
        "if n_unseen <= best_end - best_begin:",
        "if n_unseen <= best_end - best_begin + 1:",
        RULES,
    ),
    "a node without supporters fails": Break(
        "rules/dependency.py",
        "lacking = np.zeros(len(alive), dtype=bool)",
        "lacking = ~np.isin(np.arange(len(alive)), dependent)",
        RULES,
    ),
    "a flow has no tolerance for ties": Break(
        "rules/flow.py",
        "self.solution.load > self.limit",
        "self.solution.load >= self.capacity",
        RULES,
    ),
    "water-filling takes the highest level": Break(
        "search/capacity.py",
        "level = np.min((self.total",
        "level = np.max((self.total",
        ["tests/search/test_reinforce.py"],
    ),
    "a crew is free again at once": Break(
        "search/repair_orders.py",
        "heapq.heapreplace(team, (end, crew))",
        "heapq.heapreplace(team, (start, crew))",
        ["tests/search/test_restore.py"],
    ),
    "a budget is overdrawn": Break(
        "search/budget.py",
        "if amount > self.left:",
        "if amount > self.effort:",
        ["tests/search/test_budget.py", "tests/search/test_recorded_searches.py"],
    ),
    "a transformer's tap ignored": Break(
        "io/matpower.py",
        ' * branch["TAP"].replace(0, 1)',
        " * 1.0",
        ["tests/rules/test_dc_cases.py", "tests/io/test_matpower.py"],
    ),
    "UTF-32 taken for UTF-16": Break(
        "io/source.py",
        '(codecs.BOM_UTF32_LE, "utf-32")',
        '(codecs.BOM_UTF32_LE, "utf-16")',
        ["tests/io/test_source.py", "tests/io/test_table.py"],
    ),
    "efficiency counts a point with itself": Break(
        "measures/distances.py",
        "n_points * (n_points - 1)",
        "n_points * n_points",
        ["tests/measures"],
    ),
    "NaN is harmless": Break(
        "measures/base.py",
        "np.isnan(signed), np.inf",
        "np.isnan(signed), -np.inf",
        ["tests/measures/test_units_and_nan.py"],
    ),
}


def first_failure(change, kernels):
    """Return the first test that fails on a copy of the package with this break, if any does."""
    with tempfile.TemporaryDirectory() as folder:
        for part in ("topocascade", "tests", "examples", "data"):
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "pyproject.toml", folder)
        file = Path(folder, "topocascade", change.file)
        source = file.read_text(encoding="utf-8")
        assert source.count(change.right) == 1, f"{change.file} must hold {change.right!r} once"
        file.write_text(source.replace(change.right, change.wrong), encoding="utf-8")
        run = subprocess.run(
            [sys.executable, "-m", "pytest", "-x", "-q", "--tb=no", *change.tests],
            cwd=folder,
            env={"NUMBA_CACHE_DIR": kernels, **os.environ, "HYPOTHESIS_PROFILE": "unshrunk"},
            capture_output=True,
            encoding="utf-8",
        )
    failures = [line.split()[1] for line in run.stdout.splitlines() if line.startswith("FAILED")]
    return failures[0] if failures else None


if __name__ == "__main__":
    unnoticed = 0
    # The copies share one cache, so that each compiles only the kernels that its break changes.
    with tempfile.TemporaryDirectory() as kernels:
        for name, change in BREAKS.items():
            if any(part in name for part in sys.argv[1:] or [""]):
                failure = first_failure(change, kernels)
                unnoticed += failure is None
                print(f"{name}: {failure or 'NOT NOTICED'}", flush=True)
    sys.exit(unnoticed)
