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
BREAKS = {
    "≥ for > in the scan": (
        "engine/graph_kernels.py",
        "load[first + i] < offset",
        "load[first + i] <= offset",
    ),
    "≥ for > among receivers": (
        "engine/graph_kernels.py",
        "if room < offset:",
        "if room <= offset:",
    ),
    "≥ for > on complete networks": (
        "engine/complete_cascade.py",
        "(room[i] < after)",
        "(room[i] <= after)",
    ),
    "no tolerance for ties": ("model/network.py", "capacity * (1 + TIE)", "capacity * 1.0"),
    "a lost fallback": ("engine/graph_kernels.py", "(pooled + spread) / row", "pooled / row"),
    "dropped load not counted": (
        "engine/graph_kernels.py",
        "kind[node]]] += amount",
        "kind[node]]] += 0",
    ),
    "a transposed matrix": (
        "engine/ledger.py",
        "[step, i, j] = matrix[i, j]",
        "[step, i, j] = matrix[j, i]",
    ),
    "a linked node counted twice": (
        "engine/wiring.py",
        "(weight[keep], (row[keep], node[keep]))",
        "(weight[keep].repeat(2), node[keep].repeat(2), "
        "2 * np.append(0, np.bincount(row[keep]).cumsum()))",
    ),
    "a linked node left out": (
        "engine/receivers.py",
        "end += is_alive(alive, node)",
        "end += unsigned(0)",
    ),
    "dead nodes receive": (
        "engine/receivers.py",
        "end += is_alive(alive, neighbour)",
        "end += unsigned(1)",
    ),
    "rows not renormalised": (
        "strategies/rows.py",
        "shares[j] /= total",
        "shares[j] /= total if attempt else 1.0",
    ),
    "a stale floor": (
        "engine/graph_kernels.py",
        "min(nodes.floor[block], room)",
        "nodes.floor[block]",
    ),
    "the spread load not released": (
        "engine/graph_kernels.py",
        "node, nodes.load[node] + offset",
        "node, nodes.load[node]",
    ),
    "a wave may pick the dead": ("model/waves.py", "if alive is None or count == 0:", "if True:"),
    "a late wave forgotten": (
        "engine/loop.py",
        "(outcome == SETTLED and not due)",
        "outcome == SETTLED",
    ),
    "an early collapse despite drops": (
        "experiments/trial.py",
        'self.system.fallback == "network"',
        "True",
    ),
    "a first step shared too widely": (
        "experiments/trial.py",
        "strategy.matrix[attacked].tobytes()",
        "b''",
    ),
    "the mean field stops early": ("engine/ledger.py", "_NEGLIGIBLE = 1e-12", "_NEGLIGIBLE = 1e-6"),
    "SWO skips the vertex": (
        "strategies/cost_curve.py",
        "start - slope / bend if bend > 0 else start",
        "start",
    ),
    "undo misses a block": (
        "engine/graph_kernels.py",
        "nodes.dirty[: nodes.cursor[DIRTY]]",
        "nodes.dirty[: max(nodes.cursor[DIRTY] - 1, 0)]",
    ),
}
TESTS = ["tests/engine", "tests/experiments/test_sweeps.py", "tests/theory", "tests/strategies"]


def first_failure(path, right, wrong):
    with tempfile.TemporaryDirectory() as folder:
        for part in ("topocascade", "tests"):
            shutil.copytree(ROOT / part, Path(folder, part))
        shutil.copy(ROOT / "pyproject.toml", folder)
        file = Path(folder, "topocascade", path)
        source = file.read_text()
        assert source.count(right) == 1, f"{path} must hold {right!r} once"
        file.write_text(source.replace(right, wrong))
        command = [sys.executable, "-m", "pytest", "-x", "-q", "--tb=no", *TESTS]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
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
