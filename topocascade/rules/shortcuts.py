"""Choosing the shortcut, if any, that answers an N-k screen without a cascade for each case."""

from topocascade.model.draw import Draw
from topocascade.rules.base import Shortcut
from topocascade.rules.connectivity import ConnectivityRule


def shortcut_for(draw: Draw, of_edges: bool, measure: str) -> Shortcut | None:
    """Return a shortcut that gives this built-in measure for attacks on nodes, or on edges."""
    shortcut = draw.memo.get(("shortcut", of_edges), lambda: _offered_by_all(draw, of_edges))
    return shortcut if shortcut is not None and measure in shortcut.measures else None


def _offered_by_all(draw: Draw, of_edges: bool) -> Shortcut | None:
    """Return the shortcut that every rule of the draw offers, provided that no load is shared."""
    if any(draw.shares_load):
        return None
    if not draw.rules:  # the search for cut nodes also gives the components of bare graphs
        return ConnectivityRule.screen_shortcut(draw, [], of_edges)
    build, *others = {type(rule).screen_shortcut for rule in draw.rules}
    return None if others else build(draw, draw.rules, of_edges)
