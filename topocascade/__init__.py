"""Cascading failures on interdependent networks.

When a node fails, its load passes to other nodes, in its own network and in those linked to it, and
may overload them in turn. A strategy chooses, step by step, how much goes to each network. The
model is that of

    Lin, Yağan and Joe-Wong, "Dynamic Coupling Strategy for Interdependent Network Systems Against
    Cascading Failures", arXiv:2203.01295.

Describe a `System` of `Network`s, and pass it with an attack to `simulate`. Every public name is
available here, at the top level. To read how the paper's model is implemented, open these files:

    simulation.py              `simulate` and `Cascade`, which run one cascade
    graphs/builders.py         the builders: complete, Erdős–Rényi, Barabási–Albert and other graphs
    model/network.py           a network's loads and capacities
    model/system.py            several networks as one system
    model/links.py             the links between their nodes
    attacks/ranked.py          random and targeted attacks
    engine/loop.py             the order of events in a cascade
    engine/local.py            the local engine, in which load goes to neighbours and linked nodes
    engine/fallback.py         the fallback rule, for load that has no live receiver
    engine/complete.py         the quicker engine for complete networks
    strategies/fixed.py        fixed (FCC) and size-based (SBD) coupling
    strategies/swo.py          step-wise optimisation (SWO)
    strategies/swo_solver.py   the minimisation that SWO solves in each step
    strategies/estimators.py   SWO's estimators of free space
    theory/mean_field.py       the mean-field recursion
    experiments/curves.py      survival against the size of the attack
    experiments/critical.py    the critical attack size

The rest builds on that model:

    rules/                     further causes of failure: dependencies, connectivity and flows
    rules/supply.py            a limited supply, shared fairly among its users
    model/rule.py              `Rule`, from which users derive their own causes of failure
    theory/random_graph.py     the theory of load sharing on very large random graphs
    theory/percolation.py      percolation theory, from a degree distribution
    measures/, results/        what is read from a finished cascade
    search/                    the best coupling, the worst attack, and what to protect or repair
    running/                   trials, parallel workers and checkpoints
    io/archive.py              `save` and `load`, for graphs, systems and results
    io/, plot/                 other files, and figures
    scenario/, cli/            scenario files and the command line
"""

import lazy_loader

__version__ = "0.3.0"

# The public names are listed in __init__.pyi, and each loads on first use, so importing is quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
