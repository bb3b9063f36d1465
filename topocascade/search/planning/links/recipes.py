"""Ways to choose many pairs at once: join the nodes that need relief to those that can give it."""

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np

from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.engine.simulator import Simulator
from topocascade.graphs.topology import adjacency_matrix
from topocascade.model.dependencies import link_rows
from topocascade.model.draw import Draw
from topocascade.search.planning.aim import Aim
from topocascade.search.planning.blame import blame
from topocascade.search.planning.capacity.budget import free_spaces, loads
from topocascade.search.planning.edge import Edge
from topocascade.search.planning.links.candidates import Candidates
from topocascade.search.planning.links.change import MoreLinks
from topocascade.search.planning.proving import Batch, ProvingGround

_MOST_MISFITS = 100


class Recipe(NamedTuple):
    """The traits by which the two ends of a pair are chosen, and how often a node may be one."""

    giver: str
    taker: str
    uses: int = 1


RULES_OF_THUMB = {
    "random": Recipe("any", "any"),
    "high degree": Recipe("hub", "hub"),
    "low degree": Recipe("outlier", "outlier"),
    "high to low degree": Recipe("hub", "outlier"),
}
_GIVERS = ("harmful", "concentrated", "fragile", "doomed")
_TAKERS = ("roomy", "well surrounded", "safe", "hub")
RECIPES = (
    *(Recipe(*traits) for traits in itertools.product(_GIVERS, _TAKERS)),
    *(Recipe(trait, trait) for trait in _GIVERS),
    Recipe("harmful", "well surrounded", uses=4),
    Recipe("harmful", "roomy", uses=4),
    Recipe("hub", "hub", uses=4),
    *RULES_OF_THUMB.values(),
)


def _experience(aim: Aim, simulator: Simulator, batch: Batch) -> Array:
    """Rows of sums by node: its part in the losses, its worth, and how early it failed."""
    free = free_spaces(simulator.draw)
    sums = np.zeros((3, len(free)))
    for cascade in batch.cascades(aim, simulator):
        found = blame(cascade, free, first_step=0)
        loss = 1 - aim.left(cascade)
        for row, values in enumerate([found.harm - 1, found.worth]):
            if values.any():
                sums[row, found.node] += loss * values / values.sum()
        fell = found.node[~found.attacked]
        sums[2, fell] += 1 - np.arange(len(fell)) / len(free)
    return sums


def plain_traits(draw: Draw) -> dict[str, Array]:
    degree = np.concatenate([topology.degree for topology in draw.topologies])
    return {"any": np.zeros(len(degree)), "hub": degree, "outlier": -degree}


def learnt_traits(
    ground: ProvingGround, change: MoreLinks, seed: Seed, cascades: int
) -> dict[str, Array]:
    """A score for each node and trait, from cascades on the system with this change."""
    count = 1 if ground.aim.is_certain else cascades
    levels = Edge(ground, change, seed).levels(count, seed.generator())
    (parts,) = ground.read(_experience, [Batch(change, seed, np.arange(count), levels)])
    harm, worth, doom = np.sum(parts, axis=0)
    draw = change.apply(ground.system)
    plain = plain_traits(draw)
    links = link_rows(draw.links, dict(enumerate(draw.start.tolist())))
    ways_out = 1 + plain["hub"] + np.bincount(links.ravel(), minlength=len(harm))
    room = np.minimum(free_spaces(draw), loads(draw).sum()) * (1 - doom / count)
    return plain | {
        "harmful": harm / ways_out,
        "concentrated": loads(draw) / ways_out**2,
        "fragile": worth,
        "doomed": doom,
        "roomy": room,
        "well surrounded": room + _sum_over_neighbours(draw, room),
        "safe": -doom,
    }


def _sum_over_neighbours(draw: Draw, values: Array) -> Array:
    sums = [
        np.full(len(own), own.sum()) if topology.is_complete else adjacency_matrix(topology) @ own
        for topology, own in zip(draw.topologies, np.split(values, draw.start[1:-1]), strict=True)
    ]
    return np.concatenate(sums)


def complete(
    candidates: Candidates,
    chosen: Array,
    count: int,
    recipe: Recipe,
    traits: dict[str, Array],
    rng: np.random.Generator,
) -> Array | None:
    """`chosen`, and the best pairs by the recipe, up to `count` in all.

    A node is used more often only when no other pair is left. None if too few pairs fit.
    """
    giving = _ranks(traits[recipe.giver], rng)
    taking = _ranks(traits[recipe.taker], rng)
    pairs = candidates.shortlist(giving, taking, count - len(chosen), chosen, rng)
    merit = giving[pairs[:, 0]] + taking[pairs[:, 1]]
    backward = giving[pairs[:, 1]] + taking[pairs[:, 0]]
    merit = np.where(candidates.is_directed(pairs), merit, np.maximum(merit, backward))
    waiting = pairs[np.argsort(-merit, kind="stable")].tolist()
    taken = chosen.tolist()
    misfits = 0
    while waiting:
        used: Counter[int] = Counter()
        passed_over = []
        for pair in waiting:
            if max(used[pair[0]], used[pair[1]]) >= recipe.uses:
                passed_over.append(pair)
            elif candidates.fit([*taken, pair]):
                taken.append(pair)
                used.update(pair)
                if len(taken) == count:
                    return np.array(taken)
            else:
                misfits += 1
                if misfits > _MOST_MISFITS + count:
                    return None
        waiting = passed_over
    return None


def _ranks(values: Array, rng: np.random.Generator) -> Array:
    """From 0 for the lowest, with ties in random order."""
    ranks = np.empty(len(values))
    ranks[np.lexsort((rng.random(len(values)), values))] = np.arange(len(values))
    return ranks
