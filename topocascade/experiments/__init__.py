"""Experiments that run many cascades and summarise them.

- `curves`: the surviving fraction against the attack's size, and the area under that curve.
- `critical`: the smallest attack that brings collapse, also for a grid of fixed couplings.
- `capacity_limit`: the attack size beyond which no strategy can prevent a collapse.
- `scan`: the outcome of an attack over a grid of the system's parameters.
- `contingencies`: the failure of each node or edge, or of each pair, ranked by its harm.
- `risk`: the distribution of the outcome of a random attack, by Monte Carlo simulation.

The package `running` executes their cascades.
"""
