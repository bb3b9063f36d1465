"""Successive halving: the best of many plans, with few cascades spent on those far behind."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from topocascade._support.seeds import Seed
from topocascade.search.planning.critical_intensity import CriticalIntensity
from topocascade.search.planning.evaluation import Batch, Evaluator
from topocascade.search.planning.plan import Proposal


def successive_halving(
    evaluator: Evaluator, proposals: Sequence[Proposal], share: float, seed: Seed
) -> Iterator[Proposal]:
    """Yields the leader after each round, in which all that are left meet the same attacks.

    Of equals, the earlier is ahead. It takes a `share` of the effort that is left.
    """
    objective = evaluator.objective
    critical = CriticalIntensity.find(evaluator, proposals[0].system, seed.child(0))
    rounds = 1 if objective.is_certain else max(math.ceil(math.log2(len(proposals))), 1)
    cascades = evaluator.share(share / rounds)
    running, harms = list(range(len(proposals))), np.zeros(len(proposals))
    for turn in range(1, rounds + 1):
        intensities = critical.around(cascades // len(running), seed.child(turn))
        batches = [Batch(proposals[i].system, seed.child(turn), intensities) for i in running]
        outcomes = dict(zip(running, evaluator.run(batches), strict=True))
        harms[running] += [objective.measure.harm(outcomes[i].values.sum()) for i in running]
        running = sorted(running, key=lambda i: (harms[i], i))[: math.ceil(len(running) / 2)]
        critical.follow(intensities, outcomes[running[0]])
        yield proposals[running[0]]
