"""First plans, from the load that attacks bring to each node when no node can overload."""

from functools import partial
from typing import NamedTuple

import numpy as np

from topocascade._support.bisection import narrow
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.model.draw import Draw
from topocascade.search.planning.attribution import attribute
from topocascade.search.planning.capacity.budget import Budget, free_spaces, loads
from topocascade.search.planning.evaluation import Batch, Cascades, Evaluator

_AMPLE = 1e3  # times all load. It is finite, so that strategies can still compare room.
_MOST_SAMPLES = 400
_MOST_VALUES = 10_000_000
# Every node is given room for a share of the mean need too, since failures spread.
_COMMON_MARGIN = 0.1
_OCTAVES_OF_PRICE = 40  # below the dearest node's cost


class Needs(NamedTuple):
    """How far the load rises on each of a budget's nodes, in the attacks that it survives."""

    mean: Array
    spread: Array  # the standard deviation, and the common margin
    samples: Array  # a row for each of some attacks


def _rises(kept: float, draw: Draw, cascades: Cascades) -> tuple[Array, list[Array]]:
    """Sums of the attacks survived, the rises and their squares; and a share of the rises."""
    initial = loads(draw)
    moments = np.zeros((3, len(initial)))
    samples: list[Array] = []
    for turn, (cascade, _) in enumerate(cascades):
        alive = cascade.all_alive()
        load = np.concatenate([cascade.outcome(j)[0] for j in range(len(draw.names))])
        rise = np.maximum(load - initial, 0) * alive
        moments += [alive, rise, rise**2]
        if len(samples) <= kept * turn:
            samples.append(rise)
    return moments, samples


def find_needs(evaluator: Evaluator, budget: Budget, intensities: Array, seed: Seed) -> Needs:
    ample = budget.proposal(np.full(len(budget.nodes), _AMPLE * loads(budget.draw).sum()))
    kept = min(_MOST_VALUES / budget.draw.start[-1], _MOST_SAMPLES) / len(intensities)
    (outcomes,) = evaluator.run([Batch(ample.system, seed, intensities)], partial(_rises, kept))
    moments, samples = zip(*outcomes.readings, strict=True)
    survived, rises, squares = np.sum(moments, axis=0)[:, budget.nodes]
    mean = rises / np.maximum(survived, 1)
    deviation = np.sqrt(np.maximum(squares / np.maximum(survived, 1) - mean**2, 0))
    rows = np.concatenate(samples)[:, budget.nodes]
    return Needs(mean, deviation + _COMMON_MARGIN * mean.mean(), rows)


def equally_safe(budget: Budget, needs: Needs) -> Array:
    """Every node gets its mean need, and all get the same multiple of their spread."""
    return budget.filled(needs.mean, needs.spread)


def _impacts(draw: Draw, cascades: Cascades) -> Array:
    """Rows of sums by node: of its failures beyond the attack, and of their impact."""
    free = free_spaces(draw)
    sums = np.zeros((2, len(free)))
    for cascade, _ in cascades:
        found = attribute(cascade, free, first_step=1)
        fell = ~found.attacked
        sums[0, found.node[fell]] += 1
        sums[1, found.node[fell]] += found.impact[fell]
    return sums


def mean_impacts(evaluator: Evaluator, batch: Batch) -> Array:
    """By node number: how many failures its overload stands for."""
    failures, impact = np.sum(evaluator.run([batch], _impacts)[0].readings, axis=0)
    usual = impact.sum() / failures.sum() if failures.any() else 1.0
    return np.where(failures > 0, impact / np.maximum(failures, 1), usual)


def cheapest_first(budget: Budget, needs: Needs, impacts: Array) -> Array:
    """Prevent as many failures as can be. Nodes that are too costly to save get nothing."""
    # Row i holds what each node must be given to withstand i of the attacks.
    costs = np.sort(np.maximum(needs.samples - budget.free, 0), axis=0)
    costs = np.vstack([np.zeros(costs.shape[1]), costs])
    prevented = np.arange(len(costs))[:, None] * impacts[budget.nodes]

    def bought(octave: float) -> Array:
        """What the nodes take, at a price for each failure that they prevent."""
        best = np.argmax(prevented * costs.max() * 2**octave - costs, axis=0)
        amounts: Array = np.take_along_axis(costs, best[None], axis=0)[0]
        return amounts

    within, beyond = narrow(lambda o: bought(o).sum() <= budget.total, 0.01, -_OCTAVES_OF_PRICE, 1)
    added, wanted = bought(within), bought(beyond)
    # Of the nodes that come next, which may be many alike, as many as the rest pays for in full.
    fits = np.cumsum(wanted - added) <= budget.total - added.sum()
    return budget.in_proportion(np.where(fits, wanted, added))
