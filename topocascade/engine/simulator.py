"""One draw, asked many questions."""

from topocascade.engine.complete import CompleteCascade
from topocascade.engine.graph_cascade import GraphCascade
from topocascade.engine.loop import SimulatedCascade
from topocascade.engine.policy import Policy
from topocascade.engine.with_rules import RuledCascade
from topocascade.model.draw import Draw


def tracking_cascade(draw: Draw) -> GraphCascade:
    """A cascade that follows every node, so that it can be traced and undone."""
    return GraphCascade(draw) if draw.only_shares_load else RuledCascade(draw)


def new_cascade(draw: Draw, policy: Policy) -> SimulatedCascade:
    """A cascade on the fastest engine that can run it."""
    pooled = draw.sharing == "equal" and all(topology.is_complete for topology in draw.topologies)
    if pooled and draw.only_shares_load and not policy.traits.reads_nodes:
        return CompleteCascade(draw)
    return tracking_cascade(draw)


class Simulator:
    """Runs many cascades on one draw, each at a cost that grows with the nodes that it touches.

    It serves one thread. The cascade that it returns holds until it is asked again.
    """

    def __init__(self, draw: Draw, policy: Policy) -> None:
        self.policy = policy
        self._cascade = tracking_cascade(draw)

    def start(self) -> tuple[GraphCascade, Policy]:
        """An intact cascade and a policy for it, to be run step by step."""
        self._cascade.reset()
        return self._cascade, self.policy.fresh()
