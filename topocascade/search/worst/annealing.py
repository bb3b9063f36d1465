"""Simulated annealing over sets of targets, which learns what each target is worth.

A move swaps one target for another. The change in harm is a noisy sample of the difference in
their worth, so it corrects an estimate of both. Later moves drop a target that seems worth
little, and add one that seems worth much.
"""

import math

import numpy as np

from topocascade._support.types import Array
from topocascade.search.worst.judge import Judge

_SHORTLIST = 5  # a move takes the most promising of this many random targets
_LEARNING_RATE = 0.15
# In units of a typical change in harm.
_LARGEST_LESSON = 2.0
_FIRST_TEMPERATURE = 0.7
# The typical change is a running median, which each move nudges by this factor.
_NUDGE = 1.01
# A target that falls anyway seldom adds harm when it is attacked, but it can.
_CHANCE_OF_A_FALLEN_TARGET = 0.1


def anneal(judge: Judge, start: Array, effort: int, fewest: int, rng: np.random.Generator) -> None:
    """Try sets until the judge has run `effort` cascades.

    Without `judge.k`, each set that brings collapse loses a target, down to `fewest`.
    """
    n, begun = len(judge.targets), judge.cascades
    worth = np.zeros(n)
    typical_change = 1.0
    chosen = start
    current = judge.try_set(chosen)
    highest = -math.inf  # the most harm since the last restart or loss of a target
    stale = 0  # moves since then
    while judge.cascades < effort and not judge.cannot_be_worse:
        if judge.k is None and current.collapsed:
            if len(chosen) <= max(fewest, 1):
                return
            chosen = np.delete(chosen, _least_promising(chosen, worth, rng))
            current = judge.try_set(chosen)
            highest, stale = -math.inf, 0
            continue
        if len(chosen) == n:
            return
        if stale > len(chosen) * n:  # about every swap has been tried, so start elsewhere
            chosen = rng.choice(n, len(chosen), replace=False)
            current = judge.try_set(chosen)
            highest, stale = -math.inf, 0
            continue
        place = _least_promising(chosen, worth, rng)
        dropped, added = chosen[place], _most_promising(chosen, current.standing, worth, rng)
        proposal = chosen.copy()
        proposal[place] = added
        verdict = judge.try_set(proposal)

        change = verdict.harm - current.harm
        stale = 0 if verdict.harm > highest else stale + 1
        highest = max(highest, verdict.harm)
        if change != 0:
            typical_change *= _NUDGE if abs(change) > typical_change else 1 / _NUDGE
        most = _LARGEST_LESSON * typical_change
        surprise = min(max(change, -most), most) - (worth[added] - worth[dropped])
        worth[added] += _LEARNING_RATE * surprise
        worth[dropped] -= _LEARNING_RATE * surprise

        left_to_do = (effort - judge.cascades + 1) / (effort - begun)
        temperature = _FIRST_TEMPERATURE * typical_change * left_to_do
        if verdict.collapsed or change >= 0 or rng.random() < math.exp(change / temperature):
            chosen, current = proposal, verdict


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


def leave_out_needless(judge: Judge) -> None:
    """Shrink the judge's collapsing set until no one target can be left out of it.

    Collapse is not monotone in the attack, so each success calls for another look at the rest.
    """
    place = looked_at = 0
    while judge.worst is not None and looked_at < len(judge.worst):
        place %= len(judge.worst)
        if judge.try_set(np.delete(judge.worst, place)).collapsed:
            looked_at = 0
        else:
            looked_at += 1
            place += 1
