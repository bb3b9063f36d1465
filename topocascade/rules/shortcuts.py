"""Which shortcut, if any, holds for a draw."""

import numpy as np

from topocascade.model.draw import Draw
from topocascade.rules.base import OffersShortcut, Shortcut
from topocascade.rules.connectivity import CutNodes


def shortcut_for(draw: Draw, of_edges: bool, measure: str) -> Shortcut | None:
    """One that gives this built-in measure, for attacks on nodes or else on edges."""
    shortcut = draw.memo.get(("shortcut", of_edges), lambda: _offered(draw, of_edges))
    return shortcut if shortcut is not None and measure in shortcut.measures else None


def _offered(draw: Draw, of_edges: bool) -> Shortcut | None:
    if len(draw.dependencies) or any(draw.shares_load):
        return None
    if not draw.flows:
        return CutNodes(draw, of_edges) if CutNodes.holds_for(draw) else None
    flow = draw.flows[0]
    acts_alone = len(flow.networks) == len(draw.names) and not (draw.connected or draw.demands)
    if of_edges or not acts_alone or not isinstance(flow.intact.memory, OffersShortcut):
        return None
    capacity = np.concatenate([network.capacity for network in draw.networks])
    return flow.intact.memory.shortcut(flow, capacity)
