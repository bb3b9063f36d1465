"""The paper's mean-field recursion: a cascade on very large complete networks under random attack.

A node has the initial load L and the free space S, which is its capacity less L. In a complete
network every survivor has taken the same extra load Q, so the survivors are the nodes with S ≥ Q.
Let N be the number of a network's nodes that no attack has taken, n its live nodes, and F the load
that its failed nodes release. With the coupling matrix M, one step takes Q and F to

    n = N P[S ≥ Q],   Q′ = Q + (Mᵀ F) / n,   F′ = N E[(L + Q′) · 1{Q ≤ S < Q′}]

where each symbol but M is a vector with an entry for each network. An attack on a share p of the
nodes starts it, with Q = 0 and F = p E[L] times the network's size. With `System(loss=ε)`, only
(1 − ε) F is handed on. M[i, j] is the share of network i's released load that goes to network j.
A network that is dead or out of reach gets none, and its share goes to the others
(`engine.ledger.open_shares`). The paper is by Lin, Yağan and Joe-Wong, arXiv:2203.01295.

`_take_step` is that recursion. It runs in the loop that simulations use (`engine/loop.py`), so the
strategies and the results are the same objects. `populations.py` supplies the distributions. A
system without any load is handed to `percolation.py` instead, and under `method="random_graph"`
one with sparse networks to `random_graph.py`.

That loop calls a cascade's `strike` for each *wave*, which is one attack on one network at one
step, and its `advance` to run steps. A `Policy` wraps the strategy and gives each step's
`Decision`, which holds M. `advancing` makes a compiled loop of a function that takes one step.
"""

from functools import partial
from typing import TypeAlias

import numpy as np

from topocascade._support.checks import choice
from topocascade._support.jit import inline_kernel
from topocascade._support.seeds import Seed
from topocascade._support.types import Array, RngLike
from topocascade.attacks.base import AttackLike
from topocascade.attacks.resolving import parse_attack
from topocascade.attacks.waves import Wave
from topocascade.engine.ledger import (
    ALIVE,
    EXTRA,
    LOAD,
    Ledger,
    Stop,
    advancing,
    book_failures,
    pool_step,
)
from topocascade.engine.loop import BaseCascade
from topocascade.engine.policy import Policy
from topocascade.engine.state import Decision, Strategy
from topocascade.model.profile import Profile, shifted, tail_at
from topocascade.model.system import System, SystemLike, as_system, sparse_names
from topocascade.results.result import Result
from topocascade.strategies.fixed import DEFAULT_STRATEGY
from topocascade.theory.ensemble import Ensemble
from topocascade.theory.percolation import PercolationCascade, RandomGraphs, percolates
from topocascade.theory.populations import Populations, check_assumptions, random_waves
from topocascade.theory.random_graph import RandomGraphCascade

THEORIES = ("mean_field", "random_graph")

# An attack that is within this relative error of all live nodes takes them all.
_ROUNDING = 1e-14


def mean_field(
    system: SystemLike,
    attack: AttackLike,
    strategy: Strategy = DEFAULT_STRATEGY,
    *,
    method: str = "mean_field",
    rng: RngLike = None,
) -> Result:
    """Return the cascade on very large networks under random attack, without sampling.

    Networks without load are treated as random graphs with their degrees, by percolation theory,
    under either method. The result's `measure("largest_component")` is then the giant component.

    Args:
        system: The networks.
        attack: A `RandomAttack` with a size, or a list of them.
        strategy: Any strategy that returns a matrix.
        method: How networks with load are treated. `"mean_field"` takes them all as complete, with
            a warning if one is sparse. `"random_graph"` takes a sparse one as a random graph with
            its degrees, in which load goes to neighbours.
        rng: Used only where a random graph must be sampled to learn a network's degrees, size,
            loads or free spaces, and by a strategy that draws from `state.rng`.

    Returns:
        The outcome, for the system and each step. Its counts of nodes are not whole numbers.

    Raises:
        ValueError: If the system or the attack has a part that the mean field cannot model, such
            as a flow or a targeted attack, or a load has no finite mean.

    >>> import topocascade as tc
    >>> network = tc.Network(tc.complete(1000), load=75, free_space=tc.uniform(20, 180))
    >>> system = tc.System({"A": network, "B": network})
    >>> round(tc.mean_field(system, tc.RandomAttack(0.5, on="A")).surviving_fraction, 4)
    0.6727
    >>> graph = tc.erdos_renyi(10**6, mean_degree=6)
    >>> sparse = tc.Network(graph, load=75, free_space=tc.uniform(20, 180))
    >>> tc.mean_field(sparse, tc.RandomAttack(0.2), method="random_graph").collapsed
    True
    """
    system = as_system(system)
    policy = Policy(strategy, system.names)
    attacks = parse_attack(attack, system.names, swept=False)
    check_assumptions(system, attacks, [policy], choice("method", method, THEORIES))
    seed = Seed.from_rng(rng)
    theory = theory_of(system, seed.for_system(), method)
    cascade, waves = cascade_in(theory), random_waves(attacks, system.names)
    cascade.reseed(seed.for_cascade())
    cascade.run(waves, policy)
    # The last argument makes an intact cascade, which `Result.state_at` runs again.
    return Result(system, cascade, waves, policy, partial(cascade_in, theory))


@inline_kernel
def _take_step(
    rows: Array,
    matrices: Array,
    step: int,
    table: Array,
    first: Array,
    spared: Array,
    access: Array,
    shares: Array,
) -> None:
    """Run one step of the recursion, and record it in the ledger's `rows`.

    Network j's distribution is in the columns `first[j]` up to `first[j + 1]` of `table`, and
    `spared[j]` is its N. The ledger is the cascade's history: `rows[step, field, j]` is a total of
    network j, and `matrices` has each step's M. `access` says which networks can pass load to
    which, and `shares` is scratch space.
    """
    pool_step(rows, matrices, step, access, shares)  # raises Q, the field EXTRA, to Q′
    row = rows[step]
    for j in range(len(spared)):
        distribution = table[:, first[j] : first[j + 1]]
        extra = row[EXTRA, j]
        # P[S ≥ x] and E[L · 1{S ≥ x}], at x = Q and at x = Q′.
        share_before, load_before = tail_at(distribution, rows[step - 1, EXTRA, j])
        share, load = tail_at(distribution, extra)
        failed_share = share_before - share
        released = load_before - load + extra * failed_share
        # The last argument is the failed nodes' capacity, which the mean field does not track.
        book_failures(row, j, spared[j] * failed_share, spared[j] * released, 0.0)
        # Not by subtraction, which would leave a dead network a rounding error of life.
        row[ALIVE, j] = spared[j] * share
        row[LOAD, j] = spared[j] * (load + extra * share)


_advance = advancing(_take_step)


class MeanFieldCascade(BaseCascade):
    """A cascade under the recursion. It holds no nodes, and its counts are not whole numbers."""

    counts = np.float64  # the type in which numbers of nodes are reported

    def __init__(self, populations: Populations) -> None:
        k = len(populations.sizes)
        self.populations = populations
        self.spared = populations.sizes.copy()  # N: the nodes that no attack has taken
        self.shares = np.empty(k)  # scratch space
        # An infinite total capacity tells the ledger that capacity is not tracked.
        ledger = Ledger(populations.sizes, populations.loads, np.full(k, np.inf))
        super().__init__(populations.names, populations.groups, ledger, populations.loss)

    def strike(self, wave: Wave) -> None:
        """Fail a random share of a network's live nodes, which hold the same share of its load.

        `wave.size` is a share of the network's initial size, and not of its live nodes.
        """
        j, row = wave.network, self.ledger.rows[self.step]
        alive = row[ALIVE, j]
        wanted = wave.size * self.populations.sizes[j]
        if alive > 0:
            share = 1.0 if wanted >= alive * (1 - _ROUNDING) else wanted / alive
            self.spared[j] *= 1 - share
            book_failures(row, j, share * alive, share * row[LOAD, j], 0.0)

    def advance(self, decision: Decision, last: int, stop: Stop) -> int:
        """Run the recursion under the decision's matrix, and return the step reached.

        It stops at the step `last`, or once the cascade settles or collapses. `stop` says when a
        collapse may be called early.
        """
        populations, record = self.populations, (self.ledger.rows, self.ledger.matrices)
        arrays = populations.table, populations.first, self.spared, populations.access, self.shares
        return _advance(*record, decision.matrix, self.step, last, stop, *arrays)

    def initial(self, network: int) -> Profile:
        """Return a network's distribution of load and free space before the attack."""
        return self.populations.profiles[network]

    def actual(self, network: int, reach: float) -> Profile:
        """Return that distribution after the extra load Q, for a strategy to read.

        The caller needs it to be exact for free space up to `reach`. Here it is exact everywhere.
        """
        return shifted(self.initial(network), self.ledger.rows[self.step, EXTRA, network])


# A system as each theory sees it: `Populations` for the recursion above, `RandomGraphs` for
# percolation without load, and `Ensemble` for load on sparse networks (`method="random_graph"`).
Theory: TypeAlias = Populations | RandomGraphs | Ensemble


def theory_of(system: System, seed: Seed, method: str) -> Theory:
    """Return a system in the terms of the theory that fits it, under one of the `THEORIES`."""
    if percolates(system):
        return RandomGraphs(system, seed)
    # Where all networks are complete, the random-graph theory is the mean field.
    if method == "random_graph" and sparse_names(system):
        return Ensemble(system, seed)
    return Populations(system, seed)


def cascade_in(theory: Theory) -> BaseCascade:
    """Return a new, intact cascade under this theory."""
    if isinstance(theory, RandomGraphs):
        return PercolationCascade(theory)
    if isinstance(theory, Ensemble):
        return RandomGraphCascade(theory)
    return MeanFieldCascade(theory)
