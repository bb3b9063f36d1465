"""First plans, from the load that attacks bring to each node when no node can overload."""

from functools import partial
from typing import NamedTuple

import numpy as np

from topocascade._support.bisection import narrow
from topocascade._support.types import Array
from topocascade.engine.simulator import Simulator
from topocascade.search.planning.aim import Aim
from topocascade.search.planning.blame import blame
from topocascade.search.planning.capacity.budget import Budget, free_spaces, loads
from topocascade.search.planning.proving import TRAINING, Batch, ProvingGround

_AMPLE = 1e3  # times all load. It is finite, so that strategies can still compare room.
_NEEDS_STREAM, _HARMS_STREAM = 2**20, 2**20 + 1  # past those of the descents
_MOST_SAMPLES = 400
_MOST_VALUES = 10_000_000
# Every node is given room for a share of the mean need too, since failures spread.
_COMMON_MARGIN = 0.1
# The worth of an overload is sought from the dearest node's cost down, over so many halvings.
_HALVINGS_OF_WORTH = 40
_PRECISION = 2**-12


class Needs(NamedTuple):
    """How far the load rises on each of a budget's nodes, in the attacks that it survives."""

    mean: Array
    spread: Array  # the standard deviation, and the common margin
    samples: Array  # a row for each of the first attacks


class _Tally(NamedTuple):
    moments: Array  # rows of sums: of the attacks survived, the rises, and their squares
    samples: list[Array]


def _tally(samples: int, aim: Aim, simulator: Simulator, batch: Batch) -> _Tally:
    initial = loads(simulator.draw)
    tally = _Tally(np.zeros((3, len(initial))), [])
    for key, cascade in zip(batch.keys, batch.cascades(aim, simulator), strict=True):
        alive = cascade.all_alive()
        load = np.concatenate([cascade.outcome(j)[0] for j in range(len(cascade.names))])
        rise = np.maximum(load - initial, 0) * alive
        tally.moments[:] += [alive, rise, rise**2]
        if key < samples:
            tally.samples.append(rise)
    return tally


def needs_at(ground: ProvingGround, budget: Budget, level: float, cascades: int) -> Needs:
    draw = ground.draw
    count = 1 if ground.aim.is_certain else cascades
    ample = budget.change(np.full(len(budget.nodes), _AMPLE * loads(draw).sum()))
    seed = ground.seed(TRAINING, _NEEDS_STREAM)
    batch = Batch(ample, seed, np.arange(count), np.full(count, level))
    samples = int(np.clip(_MOST_VALUES // draw.start[-1], 1, _MOST_SAMPLES))
    (tallies,) = ground.read(partial(_tally, samples), [batch])
    survived, rises, squares = np.sum([t.moments for t in tallies], axis=0)[:, budget.nodes]
    mean = rises / np.maximum(survived, 1)
    deviation = np.sqrt(np.maximum(squares / np.maximum(survived, 1) - mean**2, 0))
    rows = np.array([row[budget.nodes] for tally in tallies for row in tally.samples])
    return Needs(mean, deviation + _COMMON_MARGIN * mean.mean(), rows)


def equally_safe(budget: Budget, needs: Needs) -> Array:
    """Every node gets its mean need, and all get the same multiple of their spread."""
    return budget.filled(needs.mean, needs.spread)


def _harms(aim: Aim, simulator: Simulator, batch: Batch) -> Array:
    """Rows of sums by node: of its failures beyond the attack, and of their harm."""
    free = free_spaces(simulator.draw)
    sums = np.zeros((2, len(free)))
    for cascade in batch.cascades(aim, simulator):
        found = blame(cascade, free, first_step=1)
        fell = ~found.attacked
        sums[0, found.node[fell]] += 1
        sums[1, found.node[fell]] += found.harm[fell]
    return sums


def mean_harms(
    ground: ProvingGround, budget: Budget, added: Array, level: float, cascades: int
) -> Array:
    """How many failures each node's overload stands for, under this plan."""
    count = 1 if ground.aim.is_certain else cascades
    seed = ground.seed(TRAINING, _HARMS_STREAM)
    batch = Batch(budget.change(added), seed, np.arange(count), np.full(count, level))
    failures, harm = np.sum(ground.read(_harms, [batch])[0], axis=0)[:, budget.nodes]
    usual = harm.sum() / failures.sum() if failures.any() else 1.0
    return np.where(failures > 0, harm / np.maximum(failures, 1), usual)


def cheapest_first(budget: Budget, needs: Needs, harm: Array) -> Array:
    """Prevent the most harm by overloads. Nodes that are too costly to save get nothing."""
    # Row i holds what each node must be given to withstand i of the attacks.
    costs = np.sort(np.maximum(needs.samples - budget.free, 0), axis=0)
    costs = np.vstack([np.zeros(costs.shape[1]), costs])
    prevented = np.arange(len(costs))[:, None] * harm

    def bought(generosity: float) -> Array:
        """What the nodes take. From 0 to 1, an overload is worth ever more capacity."""
        worth = 2 * costs.max() * 0.5 ** (_HALVINGS_OF_WORTH * (1 - generosity))
        best = np.argmax(prevented * worth - costs, axis=0)
        return np.take_along_axis(costs, best[None], axis=0)[0]  # type: ignore[no-any-return]

    within, beyond = narrow(lambda generosity: bought(generosity).sum() <= budget.total, _PRECISION)
    added, wanted = bought(within), bought(beyond)
    # Of the nodes that come next, which may be many alike, as many as the rest pays for in full.
    fits = np.cumsum(wanted - added) <= budget.total - added.sum()
    return budget.in_proportion(np.where(fits, wanted, added))
