"""Demand on any graph, routed again in the components that have lost something."""

from typing import NamedTuple

import numpy as np

from topocascade._support.jit import kernel
from topocascade._support.types import Array
from topocascade.flows.shortest_paths.routes import Routes
from topocascade.graphs.components import join, root_of
from topocascade.graphs.paths.arcs import Arcs, Trips, chosen_arcs, load_from
from topocascade.graphs.paths.search import route_pairs, route_trips


class SolvedComponents(NamedTuple):
    """What the next step needs.

    Attributes:
        live: For each arc, whether it is in use.
        is_open: For each point, whether a trip can start or end there.
        load: For each arc.
        served: For each origin, the demand from it that has a path.
    """

    live: Array
    is_open: Array
    load: Array
    served: Array


def solve_components(
    routes: Routes, live: Array, is_open: Array, before: SolvedComponents | None
) -> tuple[Array, float, SolvedComponents]:
    """Each node's load and the share of demand that is served, over the arcs that are `live`."""
    whole, trips = routes.arcs, routes.trips
    n_points = len(is_open)
    component = _components(whole, live, trips)
    stale = _stale(whole, component, live, is_open, before)
    arcs, original = chosen_arcs(
        live & stale[whole.tail], whole.tail, whole.head, whole.length, whole.passable
    )
    arcs_in_component = np.bincount(component[arcs.tail], minlength=n_points)

    if trips is None:
        origins = stale.nonzero()[0]
        starts = origins
        total = n_points * (n_points - 1.0)
        served = np.zeros(n_points) if before is None else before.served.copy()
        received = np.ones(n_points)
        sent = received if routes.directed else received / 2  # each pair is met from both ends

        def route(origins: Array) -> Array:
            return route_pairs(arcs, origins, sent, received, served, routes.on_lines)
    else:
        one_point = trips.points[trips.first_point[:-1]]
        has_trips = trips.first_trip[:-1] < trips.first_trip[1:]
        origins = (has_trips & stale[one_point]).nonzero()[0]
        starts = one_point[origins]
        total = float(routes.demand_by_origin.sum())
        served = np.zeros(len(one_point)) if before is None else before.served.copy()

        def route(origins: Array) -> Array:
            return route_trips(arcs, origins, trips, is_open, served, routes.on_lines)

    load = np.zeros(len(live)) if before is None else before.load * live
    load[original] = load_from(origins, arcs_in_component[component[starts]], arcs, route)
    share = served.sum() / total if total else 1.0
    return routes.node_loads(load), float(share), SolvedComponents(live, is_open, load, served)


def _stale(
    arcs: Arcs, component: Array, live: Array, is_open: Array, before: SolvedComponents | None
) -> Array:
    """For each point, whether its component has lost an arc or a point since `before`."""
    if before is None:
        return np.ones(len(component), dtype=bool)
    lost = before.live != live
    changed = np.zeros(len(component), dtype=bool)
    changed[component[arcs.tail[lost]]] = True
    changed[component[arcs.head[lost]]] = True
    changed[component[before.is_open != is_open]] = True
    return np.asarray(changed[component])


@kernel
def _components(arcs: Arcs, live: Array, trips: Trips | None) -> Array:
    """For each point, one point that names its weak component. A place counts as joined up."""
    parent = np.full(len(arcs.passable), -1)
    for arc in range(len(live)):
        if live[arc]:
            join(parent, arcs.tail[arc], arcs.head[arc])
    if trips is not None:
        for place in range(len(trips.first_point) - 1):
            for position in range(trips.first_point[place] + 1, trips.first_point[place + 1]):
                join(parent, trips.points[position - 1], trips.points[position])
    roots = np.empty_like(parent)
    for point in range(len(parent)):
        roots[point] = root_of(parent, point)
    return roots
