"""The wait for a first cascade with an empty cache, beside that of another commit.

Usage, in a clone: python benchmarks/compiling.py [COMMIT]
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
REPEATS = 5

PROGRAM = """
import time
start = time.perf_counter()
import topocascade as tc
free = tc.uniform(5, 55)
rail = tc.Network(tc.erdos_renyi(10_000, mean_degree=20), load=75, free_space=free)
bus = tc.Network(tc.erdos_renyi(10_000, mean_degree=40), load=75, free_space=free)
system = tc.System({{"rail": rail, "bus": bus}})
for strategy in [{strategies}]:
    tc.simulate(system, tc.RandomAttack(0.5, on="rail"), strategy, rng=1)
print(time.perf_counter() - start)
"""
JOBS = {
    "A first cascade": "tc.SBD()",
    "A first cascade under SWO": "tc.SWO()",
    "One under SWO and one under Balance": "tc.SWO(), tc.Balance()",
}


def cold_seconds(folder: Path, strategies: str) -> float:
    command = [sys.executable, "-c", PROGRAM.format(strategies=strategies)]
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output(command, cwd=folder, env=variables))


def unpack(commit: str, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", commit, "topocascade"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def main() -> None:
    with tempfile.TemporaryDirectory() as other:
        folders = [ROOT]
        if len(sys.argv) > 1:
            unpack(sys.argv[1], Path(other))
            folders.append(Path(other))
        for job, strategies in JOBS.items():
            # A machine drifts within minutes, so the two take turns.
            runs = [[cold_seconds(f, strategies) for f in folders] for _ in range(REPEATS)]
            medians = (f"{seconds:.1f} s" for seconds in np.median(runs, axis=0))
            print(f"{job}:", ", beside ".join(medians), flush=True)


if __name__ == "__main__":
    main()
