"""Time read_graph on made-up edge lists of growing size. Linear time is a constant rate.

Run: python benchmarks/reading.py [EDGES ...]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from topocascade import read_graph

SIZES = (1_250_000, 2_500_000, 5_000_000)
EDGES_PER_NODE = 10
REPEATS = 2
STYLES = {
    "integer ids": ("# made up\n", "{0}\t{1}\n"),
    "text ids, weights": ("source,target,weight\n", "stop{0},stop{1},{2}\n"),
}


def write_edges(path: Path, n_edges: int, header: str, row: str) -> None:
    rng = np.random.default_rng(1)
    sources, targets = rng.integers(n_edges // EDGES_PER_NODE, size=(2, n_edges)).tolist()
    weights = rng.uniform(0, 100, n_edges).round(3).tolist()
    with path.open("w", encoding="utf-8") as file:
        file.write(header)
        file.writelines(map(row.format, sources, targets, weights))


def seconds_to_read(path: Path) -> float:
    """The processor's time, which is also the clock's: reading uses one core."""
    start = time.process_time()
    read_graph(path)
    return time.process_time() - start


def main() -> None:
    sizes = [int(size) for size in sys.argv[1:]] or SIZES
    print(f"{'style':<20}{'edges':>10}{'seconds':>10}{'s per million':>15}{'to integers':>13}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        for n_edges in sizes:
            times = {}
            for style, (header, row) in STYLES.items():
                write_edges(path, n_edges, header, row)
                times[style] = min(seconds_to_read(path) for _ in range(REPEATS))
            for style, seconds in times.items():
                rate = seconds / n_edges * 1e6
                ratio = seconds / times["integer ids"]
                print(f"{style:<20}{n_edges:>10,}{seconds:>10.1f}{rate:>15.2f}{ratio:>13.2f}")


if __name__ == "__main__":
    main()
