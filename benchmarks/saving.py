"""How long a drawn system of a million nodes takes to save and load, and how much memory."""

import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import topocascade as tc


def main() -> None:
    graph = tc.erdos_renyi(500_000, mean_degree=10)
    network = tc.Network(graph, load=tc.uniform(50, 100), free_space=tc.uniform(20, 180))
    system = tc.System({"A": network, "B": network}, links=tc.matched("random")).sample(rng=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "system.zip"
        tc.save(network, path)  # This imports all that is needed.
        tc.load(path)
        for work in (partial(tc.save, system, path), partial(tc.load, path)):
            tracemalloc.start()
            start = time.process_time()
            work()
            seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{work.func.__name__}: {seconds:.2f} s of CPU, {peak / 1e6:,.0f} MB at the peak")
        print(f"file: {path.stat().st_size / 1e6:,.0f} MB")


if __name__ == "__main__":
    main()
