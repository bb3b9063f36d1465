"""Resuming an experiment that holds a user's code."""

import functools
import re
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import topocascade as tc
from topocascade.experiments.scan import Interner
from topocascade.running.checkpoints import Checkpoint
from topocascade.running.job import Job
from topocascade.running.runner import Runner

pytestmark = pytest.mark.filterwarnings("error")

ON_A = tc.RandomAttack(on="A")
PRICE = 1


def build(tolerance):
    return tc.System({"A": tc.Network(tc.complete(20), load=1, tolerance=tolerance)})


def scan(measure, path, sizes=(0.25,), **options):
    parameters = {"tolerance": [1], "size": sizes}
    options = {"rng": 1, "workers": 1, "checkpoint": path} | options
    return tc.scan(build, parameters, ON_A, measure=measure, **options)


def assert_refused(sweep, path):
    before = path.read_bytes()
    with pytest.raises(ValueError, match="another experiment"):
        sweep()
    assert path.read_bytes() == before


class Cost:
    @staticmethod
    def __call__(result):
        return PRICE * result.surviving_fraction


@pytest.mark.parametrize("measure", [Cost(), tc.Measure(Cost(), "cost", worse="higher")])
def test_a_changed_variable_is_refused(measure, tmp_path, monkeypatch, tasks_run):
    sweep = functools.partial(scan, {"cost": measure}, tmp_path / "c")
    assert sweep().equals(sweep())
    assert len(tasks_run) == 1
    monkeypatch.setitem(globals(), "PRICE", 2)
    assert_refused(sweep, tmp_path / "c")


def test_a_changed_file_is_refused_though_most_tasks_are_collapses(tmp_path, reworked):
    def cost(result):
        return float(np.load(tmp_path / f"price_{2031}.npy")) * result.surviving_fraction

    np.save(tmp_path / "price_2031.npy", 1.0)
    sizes = [*np.linspace(0.6, 0.7, 9), 0.25, *np.linspace(0.8, 1, 30)]
    sweep = functools.partial(scan, cost, tmp_path / "c", sizes)
    assert np.count_nonzero(sweep().cost) == 1
    sweep()
    assert len(reworked) == 3
    np.save(tmp_path / "price_2031.npy", 2.0)
    assert_refused(sweep, tmp_path / "c")


def test_each_piece_of_code_is_replayed(pair, tmp_path, reworked):
    def strategy(name):
        def coupling(self, state):
            return [
                [stay := float((tmp_path / name).read_text(encoding="utf-8")), 1 - stay],
                [0, 1],
            ]

        (tmp_path / name).write_text("1", encoding="utf-8")
        return type(name, (), {"coupling": coupling})()

    strategies = {"ours": tc.SBD(), "a": strategy("a"), "b": strategy("b")}
    options = {"sizes": [0.3], "trials": 8, "rng": 1, "checkpoint": tmp_path / "c"}
    sweep = functools.partial(tc.survival_curve, pair(100), ON_A, strategies, **options)
    assert sweep().equals(sweep())
    assert sorted(task for _, task in reworked) == [1, 1, 1, 2, 2, 2]
    (tmp_path / "b").write_text("0", encoding="utf-8")
    assert_refused(sweep, tmp_path / "c")


def test_a_hazards_function_is_replayed(tmp_path, reworked):
    def storm(network, rng):
        return np.full(40, np.load(tmp_path / "chance.npy"))

    np.save(tmp_path / "chance.npy", 0.1)
    network = tc.Network(tc.lattice(5, 8), load=1, tolerance=9, demand=tc.uniform(1, 5))
    attack = [tc.Hazard(storm), tc.RandomAttack(), tc.TargetedAttack(count=2, step=1)]
    options = {"sizes": [0.1], "measure": "served", "trials": 9, "checkpoint": tmp_path / "c"}
    sweep = functools.partial(tc.survival_curve, tc.System({"A": network}), attack, **options)
    assert sweep(rng=1).equals(sweep())
    assert len(reworked) == 3
    np.save(tmp_path / "chance.npy", 0.3)
    assert_refused(sweep, tmp_path / "c")


def test_a_changed_variable_has_every_task_checked(tmp_path, reworked):
    settings = {"bonus_at": None}

    def bonus(result):
        return result.surviving_fraction + (result.surviving_fraction == settings["bonus_at"])

    sweep = functools.partial(scan, bonus, tmp_path / "c", np.arange(10) / 20)
    first = sweep()
    settings["bonus_at"] = 1
    with pytest.warns(UserWarning, match="'settings' changed"):
        assert_refused(sweep, tmp_path / "c")
    settings["bonus_at"] = 7
    with pytest.warns(UserWarning, match="'settings' changed"):
        assert sweep().equals(first)
    reworked.clear()
    assert sweep().equals(first)
    assert len(reworked) == 3


def test_logs_locks_and_compiled_things_do_not_stand_in_the_way(tmp_path, tasks_run, reworked):
    log, lock, pattern, endless = [], threading.Lock(), re.compile("A"), (n for n in range(99))

    def soft(result):
        with lock:
            log.append((pattern.match("A").group(), next(endless)))
        return float(expit(result.surviving_fraction))

    sweep = functools.partial(scan, soft, tmp_path / "c", np.arange(10) / 20)
    assert sweep().equals(sweep())
    assert (len(tasks_run), len(reworked)) == (10, 3)


def test_a_stated_identity_takes_the_place_of_the_replay(tmp_path, reworked):
    noise = np.random.default_rng(1)

    def noisy(result):
        return noise.random()

    scan(noisy, tmp_path / "plain")
    with pytest.raises(ValueError, match=r"random numbers of its own.*checkpoint_identity"):
        scan(noisy, tmp_path / "plain")
    noisy.checkpoint_identity = 1
    reworked.clear()
    assert scan(noisy, tmp_path / "c").equals(scan(noisy, tmp_path / "c"))
    assert reworked == []
    noisy.checkpoint_identity = 2
    assert_refused(lambda: scan(noisy, tmp_path / "c"), tmp_path / "c")


def test_the_replay_runs_on_an_executor(tmp_path):
    first = scan({"cost": Cost()}, tmp_path / "c")
    with ProcessPoolExecutor(1) as pool:
        assert scan({"cost": Cost()}, tmp_path / "c", workers=None, executor=pool).equals(first)


@dataclass(frozen=True)
class Wide:
    width: int

    def run(self, trial):
        return np.arange(self.width, dtype=np.float32) + trial.index


def test_arrays_are_stored_and_read_back_one_at_a_time(tmp_path):
    runner = Runner.of(1, False, 1, None, tmp_path / "c")
    job, keys = Job(build(1), runner.seed, [Wide(1000)]), [(trial, 0) for trial in range(1, 200)]
    runner.run_keys(job, keys, lambda key, values: None)
    assert list(Checkpoint(tmp_path / "c").lines) == keys
    firsts = {}
    tracemalloc.start()
    runner.run_keys(job, keys, lambda key, values: firsts.update({key: values[0]}))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert firsts == {key: key[0] for key in keys}
    assert peak < 8 * 1000 * len(keys) / 2


class Same:
    """Its objects look alike, and are not."""

    checkpoint_identity = 1

    def __call__(self, graph):
        return graph.degree


@pytest.mark.parametrize(
    "make",
    [
        Same,
        lambda: lambda graph: PRICE,
        lambda: functools.partial(Cost()),
        lambda: np.vectorize(abs),
    ],
)
def test_a_scan_never_takes_two_users_objects_for_one(make):
    interner, attacks = Interner(), [tc.TargetedAttack(by=make()) for _ in range(3)]
    assert [id(interner.first(attack)) for attack in attacks] == [*map(id, attacks)]
    tables = [
        tc.ShortestPaths(
            demand=pd.DataFrame([[0, 1, 2]], columns=["origin", "destination", "trips"])
        )
        for _ in range(2)
    ]
    assert interner.first(tables[0]) is interner.first(tables[1])


def test_closures_that_have_changed_places_are_refused(tmp_path):
    def sweep(chances):
        def hazard(chance):
            return tc.Hazard(lambda network, rng: chance)

        tc.scan(tc.complete(500), {"chance": chances}, hazard, rng=1, checkpoint=tmp_path / "c")

    chances = [step / 20 for step in range(20)]
    sweep(chances)
    with pytest.warns(UserWarning, match="'chance' changed"):
        assert_refused(lambda: sweep([chances[1], chances[0], *chances[2:]]), tmp_path / "c")
