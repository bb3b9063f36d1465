"""What an effort buys. It counts cascades, and other work by its visits to nodes and edges."""

import numpy as np

from topocascade._support.seeds import PROPOSING
from topocascade.engine.policy import Policy
from topocascade.graphs.topology import Topology
from topocascade.measures.measure import Measure
from topocascade.model.draw import Draw
from topocascade.running.search import Search
from topocascade.search.worst.structure.graph import Work

# The default effort is so much work over a guess at one cascade's.
_NODES_IN_ALL = 50_000_000
_DEFAULT_EFFORTS = 1_000, 50_000
_COST_OF_ASKING_A_STRATEGY = 2
_COST_OF_A_FLOW = 25
# The same where the graphs alone decide.
_VISITS_IN_ALL = 3_000_000_000
_EFFORTS_ON_GRAPHS = 250, 50_000

_VISITS_TO_START_A_CASCADE = 20_000


def default_effort(draw: Draw, policy: Policy, measure: Measure) -> int:
    if graphs_decide(draw, measure):
        return int(np.clip(_VISITS_IN_ALL / visits_per_cascade(draw), *_EFFORTS_ON_GRAPHS))
    effort = _NODES_IN_ALL / draw.start[-1]
    if draw.flows:
        effort /= _COST_OF_A_FLOW
    elif policy.traits.steady is None:
        effort /= _COST_OF_ASKING_A_STRATEGY
    return int(np.clip(effort, *_DEFAULT_EFFORTS))


def graphs_decide(draw: Draw, measure: Measure) -> bool:
    """Whether the measure is one of connectivity, and no cascade follows an attack."""
    return draw.nothing_spreads and connectivity_of(measure) is not None


def connectivity_of(measure: Measure) -> str | None:
    return measure._traits.connectivity


def visits_of(topology: Topology) -> int:
    """The work of one pass over a graph."""
    return topology.n_nodes + (0 if topology.is_complete else 2 * topology.n_edges)


def visits_per_cascade(draw: Draw) -> int:
    return _VISITS_TO_START_A_CASCADE + 2 * sum(map(visits_of, draw.topologies))


def work_on_graphs(search: Search, share: float, most_passes: int) -> Work:
    """A share of the effort that is left. A small graph needs no more than so many passes."""
    draw = search.trial.draw
    worth = visits_per_cascade(draw)
    visits = min(share * search.left * worth, most_passes * sum(map(visits_of, draw.topologies)))
    return Work(visits, lambda done: search.spend(done / worth), search.seed(PROPOSING).generator())
