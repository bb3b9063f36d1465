"""A heat map on a Dask cluster. Stop it at any time: the same command goes on where it left off."""

import argparse
from pathlib import Path

import topocascade as tc

try:
    from distributed import Client
except ImportError:
    raise SystemExit("This example needs Dask: pip install 'dask[distributed]'") from None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scheduler", help="its address; by default, two local processes")
    parser.add_argument("--nodes", type=int, default=10_000, help="in each network")
    parser.add_argument("--trials", type=int, default=4)
    parser.add_argument("--out", type=Path, default=Path("results"))
    options = parser.parse_args()

    networks = {
        name: tc.Network(
            tc.erdos_renyi(options.nodes, mean_degree=degree),
            load=75,
            free_space=tc.uniform(20, 180),
        )
        for name, degree in (("A", 20), ("B", 40))
    }
    local = {"n_workers": 2, "host": "127.0.0.1", "dashboard_address": None}
    with Client(options.scheduler) if options.scheduler else Client(**local) as client:
        table = tc.coupling_map(
            tc.System(networks),
            tc.RandomAttack(on="A"),
            grid=11,
            trials=options.trials,
            rng=1,
            executor=client,
            checkpoint=options.out / f"cluster_sweep_{options.nodes}.jsonl",
        )
    print(table.nlargest(5, "critical_size").to_string(index=False))


if __name__ == "__main__":  # worker processes import this file
    main()
