"""Time a scan of 20 tolerances beside its bare cascades, and the builders and link rules.

A bare cascade is the product of loads and tolerance, and the engine's run, on a draw, a wiring and
an order of attack that are ready. A scan also has to make those once for each trial, which is timed
apart as the set-up. All times are the processor's, on one thread.

Run: python benchmarks/scanning.py [NODES [NODES FOR THE BUILDERS]]
"""

import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np

import topocascade as tc
from topocascade._support.memo import Memo
from topocascade._support.seeds import Seed
from topocascade._support.types import read_only
from topocascade.attacks.resolving import plan_waves
from topocascade.engine.policy import Policy
from topocascade.engine.simulator import new_cascade
from topocascade.measures.collapse import TOTAL_COLLAPSE
from topocascade.measures.counts import surviving_fraction
from topocascade.model.draw import draw_of

TOLERANCES = np.linspace(0.2, 4, 20)
ATTACK = tc.RandomAttack(0.2, on="A")
STRATEGY = tc.SBD()
SEED = 1
REPEATS = 7


def timed(work):
    start = time.process_time()
    outcome = work()
    return time.process_time() - start, outcome


def pair(graph, load, links, tolerance):
    network = tc.Network(graph, load=load, tolerance=tolerance)
    return tc.System({"A": network, "B": network}, links=links)


def set_up(build):
    """One draw with its wiring built, and the waves of the attack."""
    seed = Seed.from_rng(SEED)
    draw = draw_of(build(TOLERANCES[0]), seed.for_system())
    new_cascade(draw, Policy(STRATEGY, draw.names))
    return draw, plan_waves([ATTACK], draw, seed.for_attack())


def with_capacity(draw, capacity):
    """The same graphs and wiring."""
    parts = zip(draw.networks, np.split(capacity, draw.start[1:-1]), strict=True)
    networks = tuple(replace(network, capacity=read_only(own)) for network, own in parts)
    return replace(draw, networks=networks, laws=(None,) * len(networks), memo=Memo())


def bare_cascades(draw, waves):
    policy = Policy(STRATEGY, draw.names)
    load = np.concatenate([network.load for network in draw.networks])
    stop = TOTAL_COLLAPSE.stop(len(load), draw.keeps_all_load)
    seconds, fractions = 0.0, []
    for tolerance in TOLERANCES:
        multiplying, capacity = timed(lambda tolerance=tolerance: load + load * tolerance)
        ready = with_capacity(draw, capacity)
        start = time.process_time()
        cascade = new_cascade(ready, policy)
        cascade.run(waves, policy, stop)
        seconds += multiplying + time.process_time() - start
        fractions.append(surviving_fraction(cascade))
    return seconds, fractions


def compare(name, build):
    def scan():
        return tc.scan(build, {"tolerance": TOLERANCES}, ATTACK, STRATEGY, rng=SEED, workers=1)

    def loop():
        return [tc.simulate(build(t), ATTACK, STRATEGY, rng=SEED).n_steps for t in TOLERANCES]

    scan()  # compiles
    rounds = []
    for _ in range(REPEATS):  # in turns, so that a slow moment falls on all three
        once, ready = timed(partial(set_up, build))
        bare, fractions = bare_cascades(*ready)
        scanned, table = timed(scan)
        rounds.append((once, bare, scanned))
    once, bare, scanned = np.median(rounds, axis=0)
    by_hand, _ = timed(loop)
    if table.surviving_fraction.tolist() != fractions:
        raise SystemExit(f"{name}: the scan and the bare cascades disagree.")
    ratios = scanned / bare, scanned / (bare + once), by_hand / scanned
    print(
        f"{name:<30}" + "".join(f"{x:>12.3f}" for x in (bare, once, scanned, *ratios)), flush=True
    )


def scans(n):
    model = tc.erdos_renyi(n, mean_degree=10)
    own, own_loads = model.sample(rng=2), np.random.default_rng(2).uniform(1, 9, n)
    hubs = tc.barabasi_albert(n, mean_degree=10)
    columns = "bare, s", "set-up, s", "scan, s", "to bare", "with set-up", "loop / scan"
    print(f"{f'2 networks of {n:,} nodes':<30}" + "".join(f"{column:>12}" for column in columns))
    compare("own graph and loads", partial(pair, own, own_loads, None))
    compare("Erdős–Rényi, random loads", partial(pair, model, tc.uniform(1, 9), None))
    compare(
        "Barabási–Albert, matched",
        partial(pair, hubs, lambda g: g.degree**1.5, tc.matched("degree")),
    )


def draws(n, show):
    points = tc.random_geometric(n, mean_degree=8).sample(rng=1)
    other = tc.Network(tc.random_geometric(n, mean_degree=8).sample(rng=2), load=1, tolerance=1)
    networks = {"A": tc.Network(points, load=1, tolerance=1), "B": other}
    hubs = tc.scale_free(n, exponent=2.5, mean_degree=8)
    works = {
        "erdos_renyi": tc.erdos_renyi(n, mean_degree=8).sample,
        "scale_free": hubs.sample,
        "random_geometric": tc.random_geometric(n, mean_degree=8).sample,
        "rewired, scale-free": tc.rewired(hubs.sample(rng=1)).sample,
        "matched by degree": lambda: tc.System(networks, links=tc.matched("degree")).sample(),
        "nearby, k=1": lambda: tc.System(networks, links=tc.nearby(k=1)).sample(),
        "nearby, within": lambda: tc.System(networks, links=tc.nearby(within=n**-0.5)).sample(),
    }
    times = {name: timed(work)[0] for name, work in works.items()}
    if show:
        print(f"\n{f'{n:,} nodes, mean degree 8':<32}{'seconds':>10}{'to erdos_renyi':>16}")
        for name, seconds in times.items():
            print(f"{name:<32}{seconds:>10.2f}{seconds / times['erdos_renyi']:>16.1f}")


def main():
    given = [int(argument) for argument in sys.argv[1:]]
    scans(given[0] if given else 100_000)
    draws(100, show=False)  # compiles
    draws(given[1] if len(given) > 1 else 1_000_000, show=True)


if __name__ == "__main__":
    main()
