"""Ways to choose many pairs at once: join the nodes that need relief to those that can give it."""

import itertools
from collections.abc import Iterator

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.model.dependencies import link_rows
from topocascade.model.draw import Draw, draw_of
from topocascade.model.overload import OverCapacity
from topocascade.model.system import System
from topocascade.search.planning.attribution import attribute
from topocascade.search.planning.capacity.budget import free_spaces, loads
from topocascade.search.planning.critical_intensity import CriticalIntensity
from topocascade.search.planning.evaluation import Batch, Cascades, Evaluator, OutOfEffort
from topocascade.search.planning.links.candidates import Candidates
from topocascade.search.planning.plan import Proposal

Heuristics = dict[str, tuple[Array, Array]]
"""By name: each node's score as the end that needs relief, and as the end that gives it."""


def _degrees(draw: Draw) -> Array:
    return np.concatenate([topology.degree for topology in draw.topologies])


def rules_of_thumb(draw: Draw) -> Heuristics:
    degree = _degrees(draw)
    return {
        "random": (0 * degree, 0 * degree),
        "high degree": (degree, degree),
        "low degree": (-degree, -degree),
        "high to low degree": (degree, -degree),
    }


def _experience(draw: Draw, cascades: Cascades) -> Array:
    """Rows of sums by node: its part in the losses, its marginal value, and how early it failed."""
    free = free_spaces(draw)
    sums = np.zeros((3, len(free)))
    for cascade, loss in cascades:
        found = attribute(cascade, free, first_step=0)
        for row, values in enumerate([found.impact - 1, found.marginal_value]):
            if values.any():
                sums[row, found.node] += loss * values / values.sum()
        fell = found.node[~found.attacked]
        sums[2, fell] += 1 - np.arange(len(fell)) / len(free)
    return sums


def learn(evaluator: Evaluator, system: System, share: float, seed: Seed) -> Heuristics:
    """Heuristics from cascades on this system, for a `share` of the effort that is left."""
    critical = CriticalIntensity.find(evaluator, system, seed.child(0))
    intensities = critical.around(evaluator.share(share), seed)
    (outcomes,) = evaluator.run([Batch(system, seed.child(1), intensities)], _experience)
    impact, marginal_value, earliness = np.sum(outcomes.readings, axis=0)
    draw = draw_of(system)
    links = link_rows(draw.links, dict(enumerate(draw.start.tolist())))
    ways_out = 1 + _degrees(draw) + np.bincount(links.ravel(), minlength=len(impact))
    room = np.minimum(free_spaces(draw), loads(draw).sum() or 1) * (
        1 - earliness / len(intensities)
    )
    return {"impact": (impact / ways_out, room), "marginal value": (marginal_value, room)}


def ranked_pairs(
    pool: Candidates,
    giving: Array,
    taking: Array,
    settled: Array,
    count: int,
    rng: np.random.Generator,
) -> Iterator[list[int]]:
    """New pairs, the best first. A node comes again only when no other pair is left."""
    giving, taking = _ranks(giving, rng), _ranks(taking, rng)
    pairs = pool.shortlist(giving, taking, count - len(settled), settled, rng)
    merit = giving[pairs[:, 0]] + taking[pairs[:, 1]]
    backward = giving[pairs[:, 1]] + taking[pairs[:, 0]]
    merit = np.where(pool.is_directed(pairs), merit, np.maximum(merit, backward))
    waiting = pairs[np.argsort(-merit, kind="stable")].tolist()
    while waiting:
        used: set[int] = set()
        passed_over = []
        for pair in waiting:
            if used.isdisjoint(pair):
                used.update(pair)
                yield pair
            else:
                passed_over.append(pair)
        waiting = passed_over


def _ranks(values: Array, rng: np.random.Generator) -> Array:
    """From 0 for the lowest, with ties in random order."""
    ranks = np.empty(len(values))
    ranks[np.lexsort((rng.random(len(values)), values))] = np.arange(len(values))
    return ranks


def try_pairs(evaluator: Evaluator, pool: Candidates, pairs: Array) -> Proposal | None:
    """None if a flow takes to the new routes so much that a node starts over capacity."""
    system = pool.system_with(pairs)
    if pool.draw.flows:
        evaluator.spend(len(pool.draw.flows))
        try:
            draw_of(system)
        except OverCapacity:
            return None
    return Proposal(pairs, system)


def first_that_fit(
    evaluator: Evaluator,
    pool: Candidates,
    settled: Array,
    ranked: Iterator[list[int]],
    count: int,
    effort: float,
    most_misfits: int,
) -> Proposal | None:
    """`settled`, and the first of the ranked pairs that fit, up to `count` in all.

    They are tried all at once, and then in runs that grow while they fit and shrink if not.
    """
    spare = count + most_misfits if pool.draw.flows else 0
    waiting = list(itertools.islice(ranked, count - len(settled) + spare))
    allowed = evaluator.spent + effort
    taken, length = settled.tolist(), count - len(settled)
    while waiting:
        if pool.draw.flows and evaluator.spent + len(pool.draw.flows) > allowed:
            raise OutOfEffort
        if proposal := try_pairs(evaluator, pool, np.array(taken + waiting[:length])):
            taken += waiting[:length]
            if len(taken) == count:
                return proposal
            del waiting[:length]
            length = min(2 * length, count - len(taken))
        elif length > 1:
            length //= 2
        else:
            del waiting[0]
    return None
