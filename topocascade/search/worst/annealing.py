"""Simulated annealing over sets of targets, which learns what each target is worth.

A move swaps one target for another. The change in harm is a noisy sample of the difference in
their worth, so it corrects an estimate of both. Later moves drop a target that seems worth
little, and add one that seems worth much.
"""

import math

import numpy as np

from topocascade._support.seeds import TRAINING
from topocascade._support.types import Array
from topocascade.search.worst.objective import AttackObjective

_SHORTLIST = 5  # a move takes the most promising of this many random targets
_LEARNING_RATE = 0.15
# In units of a typical change in harm.
_LARGEST_LESSON = 2.0
_FIRST_TEMPERATURE = 0.7
# The typical change is a running median, which each move nudges by this factor.
_NUDGE = 1.01
# A target that falls anyway seldom adds harm when it is attacked, but it can.
_CHANCE_OF_A_FALLEN_TARGET = 0.1


def anneal(objective: AttackObjective, start: Array, cascades: int, fewest: int = 1) -> None:
    """Try so many sets.

    Without `objective.k`, each set that brings collapse loses a target, down to `fewest`.
    """
    if cascades < 2:
        return
    search, n = objective.search, len(objective.targets)
    rng, end = search.seed(TRAINING).generator(), search.spent + cascades
    worth = np.zeros(n)
    typical_change = objective.harm_of_a_node
    chosen = start
    current = objective.try_set(chosen)
    highest = -math.inf  # the most harm since the last restart or loss of a target
    stale = 0  # moves since then
    while search.spent + 1 <= end and not objective.cannot_be_worse:
        if objective.k is None and current.collapsed:
            if len(chosen) <= max(fewest, 1):
                return
            chosen = np.delete(chosen, _least_promising(chosen, worth, rng))
            current = objective.try_set(chosen)
            highest, stale = -math.inf, 0
            continue
        if len(chosen) in (0, n):
            return
        if stale > len(chosen) * n:  # about every swap has been tried, so start elsewhere
            chosen = rng.choice(n, len(chosen), replace=False)
            current = objective.try_set(chosen)
            highest, stale = -math.inf, 0
            continue
        place = _least_promising(chosen, worth, rng)
        dropped, added = chosen[place], _most_promising(chosen, current.standing, worth, rng)
        proposal = chosen.copy()
        proposal[place] = added
        outcome = objective.try_set(proposal)

        change = outcome.harm - current.harm
        stale = 0 if outcome.harm > highest else stale + 1
        highest = max(highest, outcome.harm)
        if change != 0:
            typical_change *= _NUDGE if abs(change) > typical_change else 1 / _NUDGE
        most = _LARGEST_LESSON * typical_change
        surprise = min(max(change, -most), most) - (worth[added] - worth[dropped])
        worth[added] += _LEARNING_RATE * surprise
        worth[dropped] -= _LEARNING_RATE * surprise

        left_to_do = (end - search.spent + 1) / cascades
        temperature = _FIRST_TEMPERATURE * typical_change * left_to_do
        if outcome.collapsed or change >= 0 or rng.random() < math.exp(change / temperature):
            chosen, current = proposal, outcome


def _least_promising(chosen: Array, worth: Array, rng: np.random.Generator) -> int:
    """A place in `chosen`. The shortlist is short enough that no target is safe from it."""
    places = rng.integers(len(chosen), size=min(_SHORTLIST, (len(chosen) + 1) // 2))
    return int(places[worth[chosen[places]].argmin()])


def _most_promising(chosen: Array, standing: Array, worth: Array, rng: np.random.Generator) -> int:
    eligible = standing
    if rng.random() < _CHANCE_OF_A_FALLEN_TARGET or not standing.any():
        eligible = np.ones(len(standing), dtype=bool)
        eligible[chosen] = False
    pool = np.flatnonzero(eligible)
    shortlist = pool[rng.integers(len(pool), size=_SHORTLIST)]
    return int(shortlist[worth[shortlist].argmax()])


def leave_out_needless(objective: AttackObjective) -> None:
    """Shrink the objective's collapsing set until no one target can be left out of it.

    Collapse is not monotone in the attack, so each success calls for another look at the rest.
    """
    place = looked_at = 0
    while objective.worst is not None and looked_at < len(objective.worst):
        place %= len(objective.worst)
        if objective.try_set(np.delete(objective.worst, place)).collapsed:
            looked_at = 0
        else:
            looked_at += 1
            place += 1
