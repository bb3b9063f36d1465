"""Break a copy of the package in one place at a time. The tests must notice every break.

Usage: python tests/check_mutants.py [part of a break's name ...]
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

# The file, the right code, and the wrong code.
SHARING, RULES = "engine/sharing/", "engine/rules/"
BREAKS = {
    "≥ for > in the scan": (
        SHARING + "failures.py",
        "load[first + i] < offset",
        "load[first + i] <= offset",
    ),
    "≥ for > among receivers": (SHARING + "failures.py", "if room < offset:", "if room <= offset:"),
    "≥ for > on complete networks": (
        SHARING + "complete_cascade.py",
        "(room[i] < after)",
        "(room[i] <= after)",
    ),
    "no tolerance for ties": ("model/overload.py", "capacity * (1 + TIE)", "capacity * 1.0"),
    "a lost fallback": (
        SHARING + "delivery.py",
        "return listed, pooled + spread",
        "return listed, pooled",
    ),
    "dropped load not counted": (
        SHARING + "delivery.py",
        "kind[node]]] += amount",
        "kind[node]]] += 0",
    ),
    "a transposed matrix": (
        "engine/ledger.py",
        "[step, i, j] = matrix[i, j]",
        "[step, i, j] = matrix[j, i]",
    ),
    "a linked node counted twice": (
        SHARING + "wiring.py",
        "(weight[keep], (row[keep], node[keep]))",
        "(weight[keep].repeat(2), node[keep].repeat(2), "
        "2 * np.append(0, np.bincount(row[keep]).cumsum()))",
    ),
    "a linked node left out": (
        SHARING + "receivers.py",
        "end += is_alive(alive, node)",
        "end += unsigned(0)",
    ),
    "dead nodes receive": (
        SHARING + "receivers.py",
        "end += is_alive(alive, neighbour)",
        "end += unsigned(1)",
    ),
    "rows not renormalised": (
        "engine/access.py",
        "shares[j] /= total",
        "shares[j] /= max(total, 1.0)",
    ),
    "networks apart are joined": (
        SHARING + "wiring.py",
        "OPEN, JOINED), APART)",
        "OPEN, JOINED), JOINED)",
    ),
    "a stale floor": (
        SHARING + "failures.py",
        "min(nodes.floor[block], room)",
        "nodes.floor[block]",
    ),
    "the spread load not released": (
        SHARING + "failures.py",
        "= nodes.load[node] + offset",
        "= nodes.load[node]",
    ),
    "a wave may pick the dead": (
        "attacks/ranking.py",
        "if standing is None or count == 0:",
        "if True:",
    ),
    "load crosses a cut edge": (
        SHARING + "graph_cascade.py",
        "if self._wiring_is_stale and",
        "if False and",
    ),
    "a flow overlooks a cut": (RULES + "flow.py", "self.n_alive = None", "pass"),
    "an edge is cut one way only": ("engine/cuts.py", "[ends, ends[:, ::-1]]", "[ends]"),
    "a late wave forgotten": ("engine/cascade.py", "SETTLED and not due and", "SETTLED and"),
    "an early collapse despite drops": ("model/draw.py", 'self.fallback == "network"', "True"),
    "a first step shared too widely": (
        "running/trial.py",
        "steady[[wave.network for wave in waves if wave.step == 0]].tobytes()",
        "b''",
    ),
    "the mean field stops early": ("engine/ledger.py", "_NEGLIGIBLE = 1e-12", "_NEGLIGIBLE = 1e-6"),
    "SWO skips the vertex": (
        "strategies/swo/line_search.py",
        "start - slope / bend if bend > 0 else start",
        "start",
    ),
    "undo misses a block": (
        SHARING + "failures.py",
        "nodes.dirty[: nodes.cursor[DIRTY]]",
        "nodes.dirty[: max(nodes.cursor[DIRTY] - 1, 0)]",
    ),
    "the largest component overlooked": (
        "graphs/components.py",
        "if n_unseen <= best_end - best_begin:",
        "if n_unseen <= best_end - best_begin + 1:",
    ),
    "a node without supporters fails": (
        RULES + "dependency.py",
        "alive & self.needs_support & ~supported",
        "alive & ~supported",
    ),
    "a flow has no tolerance for ties": (
        RULES + "flow.py",
        "self.solution.load > self.limit",
        "self.solution.load >= self.capacity",
    ),
}
TESTS = ["tests/engine", "tests/experiments/test_sweeps.py", "tests/theory", "tests/strategies"]


def first_failure(path, right, wrong):
    with tempfile.TemporaryDirectory() as folder:
        for part in ("topocascade", "tests", "examples", "data"):
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "pyproject.toml", folder)
        file = Path(folder, "topocascade", path)
        source = file.read_text(encoding="utf-8")
        assert source.count(right) == 1, f"{path} must hold {right!r} once"
        file.write_text(source.replace(right, wrong), encoding="utf-8")
        command = [sys.executable, "-m", "pytest", "-x", "-q", "--tb=no", *TESTS]
        output = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8").stdout
    return next(
        (line.split()[1] for line in output.splitlines() if line.startswith("FAILED")), None
    )


if __name__ == "__main__":
    unnoticed = 0
    for name, change in BREAKS.items():
        if any(part in name for part in sys.argv[1:] or [""]):
            failure = first_failure(*change)
            unnoticed += failure is None
            print(f"{name}: {failure or 'NOT NOTICED'}", flush=True)
    sys.exit(unnoticed)
