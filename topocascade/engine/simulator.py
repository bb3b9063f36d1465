"""Choosing the engine for a cascade, and reusing one for many cascades.

There are three engines. `CompleteCascade` is the fastest, and serves complete networks that share
load equally. `GraphCascade` follows every node on any graph. `RuledCascade` adds the *rules*, which
are the causes of failure other than attacks and shared load.

A *draw* is a system with nothing left to chance, and a *policy* is a strategy that has been checked
against a system. `traits.reads_nodes` says that the strategy looks at single nodes, which takes an
engine that follows them all. A `Replay` is a policy that repeats the decisions of a cascade, and a
*wave* is the part of an attack that strikes one network at one step.
"""

from topocascade._support.seeds import Seed
from topocascade.attacks.waves import Wave
from topocascade.engine.complete import CompleteCascade
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.loop import SimulatedCascade
from topocascade.engine.policy import Policy, Replay
from topocascade.engine.with_rules import RuledCascade
from topocascade.model.draw import Draw


def tracking_cascade(draw: Draw) -> GraphCascade:
    """Return an intact cascade that follows every node, so that it can be traced and undone."""
    return GraphCascade(draw) if draw.only_shares_load else RuledCascade(draw)


def is_pooled(draw: Draw) -> bool:
    """Return whether all networks are complete and share load equally, and there are no rules."""
    are_complete = all(topology.is_complete for topology in draw.topologies)
    return are_complete and draw.sharing == "equal" and draw.only_shares_load


def new_cascade(draw: Draw, policy: Policy) -> SimulatedCascade:
    """Return an intact cascade on the fastest engine that can run it."""
    if is_pooled(draw) and not policy.traits.reads_nodes:
        return CompleteCascade(draw)
    return tracking_cascade(draw)


def fork_for(cascade: SimulatedCascade, policy: Policy) -> SimulatedCascade:
    """Return an independent copy of a cascade, on an engine that can go on under this policy."""
    twin = cascade.fork()
    # The cascade may have come this far only because it was waiting for a later wave. An empty wave
    # at this step makes a replay of the copy wait as long, without those that have yet to strike.
    twin.waves_struck.append(Wave(twin.step, network=0))
    if isinstance(twin, GraphCascade) or not policy.traits.reads_nodes:
        return twin
    # The engines keep different arrays, so the cascade so far is run again on the other one.
    tracking = tracking_cascade(twin.draw)
    tracking.run(twin.waves_struck, Replay.of(twin), until=twin.step)
    return tracking


class Simulator:
    """Runs many cascades on one draw, each at a cost that grows with the nodes that it touches.

    It serves one thread. The cascade that `start` returns is undone by the next call.
    """

    def __init__(self, draw: Draw, policy: Policy) -> None:
        self.policy = policy
        self._cascade = tracking_cascade(draw)

    def start(self, seed: Seed = SimulatedCascade.seed) -> tuple[GraphCascade, Policy]:
        """Return an intact cascade and a fresh policy for it, to be run step by step."""
        self._cascade.seed = seed
        self._cascade.reset()
        return self._cascade, self.policy.fresh()
