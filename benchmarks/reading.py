"""Time read_graph on made-up edge lists of growing size. Linear time is a constant rate.

Run: python benchmarks/reading.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from topocascade import read_graph

SIZES = (500_000, 1_250_000, 2_500_000, 5_000_000)
EDGES_PER_NODE = 10
STYLES = {
    "integer ids": ("# made up\n", "{0}\t{1}\n"),
    "text ids, weights": ("source,target,weight\n", "stop{0},stop{1},{2}\n"),
}


def write_edges(path: Path, n_edges: int, header: str, row: str) -> None:
    rng = np.random.default_rng(1)
    sources, targets = rng.integers(n_edges // EDGES_PER_NODE, size=(2, n_edges)).tolist()
    weights = rng.uniform(0, 100, n_edges).round(3).tolist()
    with path.open("w") as file:
        file.write(header)
        file.writelines(map(row.format, sources, targets, weights))


def main() -> None:
    print(f"{'style':<20}{'edges':>10}{'seconds':>10}{'s per million':>15}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "edges.txt")
        for style, (header, row) in STYLES.items():
            for n_edges in SIZES:
                write_edges(path, n_edges, header, row)
                start = time.perf_counter()
                read_graph(path)
                seconds = time.perf_counter() - start
                print(f"{style:<20}{n_edges:>10,}{seconds:>10.1f}{seconds / n_edges * 1e6:>15.2f}")


if __name__ == "__main__":
    main()
