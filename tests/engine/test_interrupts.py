"""One long step can be stopped from within its kernel, and does no harm to later cascades."""

import signal
import subprocess
import sys
from concurrent.futures import CancelledError

import networkx as nx
import numpy as np
import pytest

import topocascade as tc
from topocascade._support.seeds import Seed
from topocascade._support.threads import cancel_on
from topocascade.running.trial import Trial

LEAVES = 6000
HUB_AND_HALF = [tc.NodeAttack(range(LEAVES // 2 + 1), on="A")]


class SetInKernel:
    """An event that is set once a kernel asks: the asking line does not name the check."""

    def __init__(self, then=lambda: None):
        self.then = then

    def is_set(self):
        asker = sys._getframe(2).f_code
        # On numba's public route, kernels ask through a Python function that does name it.
        if "check_cancelled" in asker.co_names and asker.co_name != "raise_if_interrupted":
            return False
        self.then()
        return True


def stars(**options):
    """Half of the leaves fail, and each has all the others as its receivers."""
    network = tc.Network(nx.star_graph(LEAVES), load=1, free_space=100)
    return tc.System({"A": network, "B": network}, **options)


@pytest.mark.parametrize("strategy", [tc.SBD(), tc.LocalSWO(), tc.SWO(estimator="topology")])
def test_a_cancelled_job_stops_within_a_step(strategy):
    trial = Trial(stars(fallback="nearest"), Seed(0))
    with cancel_on(SetInKernel()), pytest.raises(CancelledError):
        trial.run(trial.waves(HUB_AND_HALF), strategy)


def test_many_steps_that_each_pass_over_a_network_can_be_stopped():
    path = tc.Network(tc.lattice(3000), load=1, free_space=0.5)
    pool = tc.Network(tc.complete(20_000), load=1, free_space=100)
    trial = Trial(tc.System({"A": path, "B": pool}, sharing="capacity"), Seed(0))
    with cancel_on(SetInKernel()), pytest.raises(CancelledError):
        trial.run(trial.waves([tc.NodeAttack([0], on="A")]), tc.FCC(alpha=0.9, beta=1))


def test_a_thin_cascade_seldom_leaves_its_kernel():
    path = tc.Network(tc.lattice(100_000), load=1, free_space=0.5)
    trial = Trial(tc.System({"A": path}), Seed(0))
    run = trial.start(trial.waves([tc.NodeAttack([0])]), tc.SBD())
    stretches = list(run.cascade.steps(run.waves, run.policy))
    assert run.cascade.step == 99_999
    assert len(stretches) < 20


def test_ctrl_c_stops_a_step_and_the_next_cascade_starts_intact():
    links = [(("A", leaf), ("B", 0)) for leaf in range(1, LEAVES)]
    trial, strategy = Trial(stars(links=links), Seed(0)), tc.SBD()
    waves = trial.waves(HUB_AND_HALF)
    ctrl_c = SetInKernel(lambda: signal.raise_signal(signal.SIGINT))
    with cancel_on(ctrl_c), pytest.raises(KeyboardInterrupt):
        trial.trace(waves, strategy)
    again, fresh = trial.trace(waves, strategy).cascade, trial.run(waves, strategy).cascade
    assert np.array_equal(again.outcome(1)[0], fresh.outcome(1)[0])


LONG_BETWEENNESS = """
import signal
import topocascade as tc

def graph(rng):
    signal.setitimer(signal.ITIMER_REAL, 3)
    return tc.random_regular(200_000, mean_degree=4)

signal.signal(signal.SIGALRM, signal.default_int_handler)
attack = tc.TargetedAttack(by="betweenness")
tc.survival_curve(tc.Network(graph), attack, trials=2, workers=2)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="it needs a timer signal")
def test_ctrl_c_reaches_igraph_when_a_worker_is_the_first_to_use_it():
    """Left alone, this would take an hour."""
    command = [sys.executable, "-c", LONG_BETWEENNESS]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)
    assert done.stderr.splitlines()[-1] == "KeyboardInterrupt"


def test_work_that_is_handed_to_the_calling_thread_comes_back():
    graph, attack = tc.erdos_renyi(50, mean_degree=4), tc.TargetedAttack(by="betweenness")
    options = {"measure": "largest_component", "trials": 4, "rng": 1}
    one, two = (tc.survival_curve(graph, attack, workers=n, **options) for n in (1, 2))
    assert one.equals(two)
