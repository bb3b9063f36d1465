"""`Result`, the outcome of one cascade, as both a simulation and the mean field report it.

A result is a view of the finished cascade and of its *ledger*, which holds the totals for each step
and network. To run the cascade again it also keeps the *waves*, which are the attacks as the
engine carried them out. `SimulationResult` adds what became of single nodes.

In each step a *strategy* decides how the load of failed nodes is divided among the networks, and
the *policy* is the engine's wrapper around it. A network may have a *flow* instead, such as a power
flow, which is a model that computes all its loads anew in each step.
"""

from __future__ import annotations

import html
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from topocascade._support.checks import counted, listing, whole_number
from topocascade._support.types import read_only
from topocascade.attacks.waves import Wave
from topocascade.engine import ledger
from topocascade.engine.loop import BaseCascade, SimulatedCascade
from topocascade.engine.policy import Policy, Replay
from topocascade.engine.state import State
from topocascade.measures.base import MeasureLike, read
from topocascade.measures.catalogue import as_measure
from topocascade.model.network import demand_of
from topocascade.model.system import System
from topocascade.results.served import served_shares, shares_in_words

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """The outcome of a cascade. Tables are built on first use.

    Attributes:
        system: The system. After a simulation, its random graphs and values are those sampled.
        strategy: The strategy that was used.
        collapsed: Whether no node is left alive.
        surviving_fraction: The share of all nodes that are alive at the end.
        surviving_fractions: The same for each network, by name.
        lost_load: The load that reached no live node: the sum of `lost` in `steps`, and in a
            collapse also the load `waiting` on the nodes that failed last.
        served: The share of demand that is still served. Each flow has such a share, and so has
            each network with `demand=`, and this is their unweighted mean. In a system with
            neither, it is the share of load that is not lost. If there is no load either, it is
            the surviving fraction.
        n_steps: The number of steps after the attack.
        coupling: The strategy's matrices, steps × networks × networks. `coupling[t, i, j]` is the
            share of network i's released load that it sends to network j in step t + 1.
    """

    def __init__(
        self,
        system: System,
        cascade: BaseCascade,
        waves: Sequence[Wave],
        policy: Policy,
        new_cascade: Callable[[], BaseCascade],
    ) -> None:
        """Read the totals of a finished `cascade`.

        `new_cascade` returns the same cascade before its attack, from which `state_at` runs it
        again.
        """
        self._cascade, self._waves, self._new_cascade = cascade, waves, new_cascade
        self._history = cascade.history()  # steps × the ledger's quantities × networks
        self._sizes = sizes = cascade.ledger.sizes
        self._count_type = cascade.counts  # a dtype, since the mean field counts in fractions
        self.system = system
        self.strategy = policy.strategy
        self.collapsed = cascade.collapsed
        self.surviving_fraction = float(cascade.survivors.sum() / sizes.sum())
        self.surviving_fractions: dict[str, float] = dict(
            zip(self.system.names, (cascade.survivors / sizes).tolist(), strict=True)
        )
        self.lost_load = cascade.lost_load
        self.served = cascade.served
        self.n_steps = cascade.step
        self.coupling = read_only(cascade.ledger.matrices[1 : cascade.step + 1].copy())

    @cached_property
    def steps(self) -> pd.DataFrame:
        """A row for each step and network. Step 0 is the attack.

        | Column | Meaning |
        |---|---|
        | `alive`, `failed` | Live nodes after the step, and nodes that failed in it |
        | `released`, `received` | Load that left the network's failed nodes, and that reached it |
        | `load`, `waiting` | Load on live nodes, and on those that have just failed |
        | `lost` | The network's load that was lost in this step |

        A network with a flow hands no load on. Its `load` is the sum of what the flow puts on its
        live nodes, and `released`, `received`, `waiting` and `lost` are 0.
        """
        import pandas as pd

        rows, names = self._history, self.system.names
        # What waits on failed nodes at the end of one step is released in the next.
        released = np.vstack([np.zeros(len(names)), rows[:-1, ledger.WAITING]])
        return pd.DataFrame(
            {
                "step": np.repeat(np.arange(len(rows)), len(names)),
                "network": list(names) * len(rows),
                "alive": rows[:, ledger.ALIVE].ravel().astype(self._count_type),
                "failed": rows[:, ledger.FAILED].ravel().astype(self._count_type),
                "released": released.ravel(),
                "received": rows[:, ledger.RECEIVED].ravel(),
                "load": rows[:, ledger.LOAD].ravel(),
                "waiting": rows[:, ledger.WAITING].ravel(),
                "lost": rows[:, ledger.LOST].ravel(),
            }
        )

    def measure(self, measure: MeasureLike) -> float:
        """Return one number about this cascade.

        Args:
            measure: A built-in name such as `"largest_component"`, a function of a result, or a
                `Measure`.

        Returns:
            Its value.

        Raises:
            ValueError: If the name is not known, or the measure does not apply to this system.

        >>> import topocascade as tc
        >>> path = tc.Network(tc.lattice(5), load=1, capacity=9)
        >>> tc.simulate(tc.System({"A": path}), tc.NodeAttack([1])).measure("largest_component")
        0.6
        """
        return read(as_measure(measure), self._cascade, lambda: self)

    def state_at(self, step: int) -> State:
        """Return the state that the strategy saw at a step, by running the cascade again.

        Args:
            step: From 1 to `n_steps`.

        Returns:
            The state just before that step's load was sent out.

        Raises:
            ValueError: If the cascade has no such step.
        """
        if not self.n_steps:
            raise ValueError("This cascade has no steps, so the strategy saw no state.")
        step = whole_number("step", step, 1, self.n_steps)
        # A replay needs only the same seed, the same waves, and the decisions that were recorded.
        cascade = self._new_cascade()
        cascade.reseed(self._cascade.seed)
        if isinstance(cascade, SimulatedCascade) and isinstance(self._cascade, SimulatedCascade):
            # `foresee` is the function by which a state looks ahead, running a copy of the cascade
            # under another strategy. The replay does not use it, but the state's user may.
            cascade.foresee = self._cascade.foresee
        cascade.run(self._waves, Replay.of(self._cascade), until=step - 1)
        return cascade.state()

    def _headline(self) -> str:
        """Return the outcome in one line, for the text and the HTML representations."""
        outcome = "collapse" if self.collapsed else f"{self.surviving_fraction:.1%} survive"
        parts = [f"{outcome} after {counted(self.n_steps, 'step')}"]
        if isinstance(self._cascade, SimulatedCascade) and self._cascade.cuts.strikes:
            # `strikes` lists the attacks that cut edges. Nothing else in a cascade cuts any.
            ends_of_cut_edges, _ = self._cascade.cuts.listed()
            parts.append(f"{counted(len(ends_of_cut_edges), 'edge')} cut")
        if self.lost_load and not self.collapsed:
            parts.append(f"load {self.lost_load:,.6g} lost")
        serving = [
            name
            for name, network in self.system.networks.items()
            if network.flow is not None or demand_of(network) is not None
        ]
        if serving:
            where = "" if len(serving) == len(self.system.names) else f" in {listing(serving, 3)}"
            parts.append(f"{self.served:.1%} of demand served{where}")
            if shares := each_share_in_words(self):
                parts[-1] += f": {shares}"
        return ", ".join(parts)

    def __repr__(self) -> str:
        counts = zip(self.system.names, self._history[-1, ledger.ALIVE], self._sizes, strict=True)
        shown = [f"{name} {alive:,.0f}/{size:,.0f}" for name, alive, size in counts]
        networks = ", ".join(shown if len(shown) <= 5 else [*shown[:4], "…"])
        return f"<{type(self).__name__}: {self._headline()} ({networks})>"

    def _repr_html_(self) -> str:
        import pandas as pd

        table = pd.DataFrame(
            {
                "nodes": [f"{size:,.0f}" for size in self._sizes],
                "alive": [f"{alive:,.0f}" for alive in self._history[-1, ledger.ALIVE]],
                "surviving": [f"{share:.1%}" for share in self.surviving_fractions.values()],
                "load": [f"{load:,.7g}" for load in self._history[-1, ledger.LOAD]],
            },
            index=self.system.names,
        )
        headline = self._headline()
        return f"<p>{html.escape(headline[0].upper() + headline[1:])}</p>{table.to_html(border=0)}"


def each_share_in_words(result: Result) -> str:
    """Return the shares of which `served` is the mean, with the MW that a power grid has lost."""
    cascade = result._cascade
    if not isinstance(cascade, SimulatedCascade):
        return ""
    return shares_in_words(cascade.draw, served_shares(cascade))
