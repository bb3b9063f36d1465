"""The record of a cascade's result, from which `load` makes the result again.

A *record* is a dict with the result's totals and tables, its system and strategy, and its `events`:
what the attack took in each step, who decided each step, and the seed of the cascade. It holds
nothing of an engine's arrays, and its keys are part of the format of saved files (see
docs/saving.md).

A loaded result answers from its tables. For what they do not hold, such as `state_at`, it runs the
cascade again from the events, and checks that the same nodes fail.

A *wave* is one attack on one network at one step. It lists the *positions* that it takes, which are
indices within the network, or is *ranked* and takes a share. A step's *decision* says where the
released load goes. `Replay` repeats decisions: a `Decision` as it stands, and a `Policy` by asking
its strategy again. A result's `_history` has the shape steps × quantities × networks, and `ledger`
names the quantities.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from topocascade._support.checks import choice, whole_number
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.attacks.waves import Picker, Wave
from topocascade.engine import ledger
from topocascade.engine.loop import BaseCascade, SimulatedCascade
from topocascade.engine.policy import Policy, Replay
from topocascade.engine.state import Decision
from topocascade.model.protection import Protection
from topocascade.results.result import Result
from topocascade.results.simulation_result import SimulationResult

# The attributes that are stored under their own names.
_OF_EVERY_RESULT = (
    "system",
    "strategy",
    "collapsed",
    "surviving_fraction",
    "surviving_fractions",
    "lost_load",
    "served",
    "n_steps",
    "coupling",
    "steps",
)
_OF_A_SIMULATION = ("nodes", "edges", "causes", "largest_components")

NewCascade = Callable[[Any, str, Seed], BaseCascade]
"""A function that returns an intact cascade, given a system, a record's method and its seed."""


def record_of(result: Result, method_of: Callable[[BaseCascade], str]) -> dict[str, Any]:
    """Return the record of a result. `method_of` names the way in which a cascade is computed."""
    if isinstance(result, LoadedResult):
        return result.record
    names = _OF_EVERY_RESULT + (_OF_A_SIMULATION if isinstance(result, SimulationResult) else ())
    cascade = result._cascade
    return {name: getattr(result, name) for name in names} | {
        "headline": result._headline(),
        "sizes": np.array(result._sizes),
        "events": {
            "method": method_of(cascade),
            "seed": cascade.seed.as_rng(),
            "stream": list(cascade.seed.path),
            "waves": _waves_by_position(result),
            "deciders": _deciders(result),
        },
    }


class _NotingPicker(Picker):
    """A picker that notes the positions that each ranked wave takes."""

    def __init__(self, protection: Protection) -> None:
        super().__init__(protection)
        self.taken: dict[Wave, Array] = {}

    def count(self, wave: Wave, standing: Any) -> int:
        assert wave.ranking is not None
        count = super().count(wave, standing)
        self.taken[wave] = wave.ranking.first(count, standing(wave.network))
        return count


def _waves_by_position(result: Result) -> list[dict[str, Any]]:
    """Return each wave with the positions that it took, so that no ranking has to be stored.

    A ranked wave takes the first parts that are still standing, so the cascade is replayed up to
    the last such wave. In the theory a wave has only its size.
    """
    cascade, taken = result._cascade, {}
    ranked_steps = [wave.step for wave in result._waves if wave.ranking is not None]
    if ranked_steps and isinstance(cascade, SimulatedCascade):
        again = cascade.replay()
        again.reseed(cascade.seed)
        again.picker = picker = _NotingPicker(cascade.draw.protection)
        again.run(result._waves, Replay.of(cascade), until=max(ranked_steps))
        taken = picker.taken
    return [
        {
            "step": int(wave.step),
            "network": int(wave.network),
            "of": wave.of,
            "size": float(wave.size),
            "positions": np.asarray(taken.get(wave, wave.positions), dtype=np.int64),
        }
        for wave in result._waves
    ]


def _deciders(result: Result) -> dict[int, Any]:
    """Return the strategy of each step in which more was decided than a coupling matrix.

    The record holds only the matrices. Where a strategy also routed or split the load of single
    nodes, it must be asked again when the cascade is repeated.
    """
    deciders = {}
    for step, known in result._cascade.decisions.items():
        if isinstance(known, Policy):
            deciders[int(step)] = known.strategy
        elif known.routed is not None or known.splits.size:
            deciders[int(step)] = result.strategy
    return deciders


def result_from(record: dict[str, Any], new_cascade: NewCascade) -> Result:
    """Return the result that a record describes."""
    kind = LoadedSimulationResult if "nodes" in record else LoadedResult
    return kind(record, new_cascade)


class LoadedResult(Result):
    """A result that was read from a file. It runs its cascade again only if it has to."""

    _stored: tuple[str, ...] = _OF_EVERY_RESULT

    def __init__(self, record: dict[str, Any], new_cascade: NewCascade) -> None:
        self.record, self._make_cascade = record, new_cascade
        # `Result.__init__` needs a cascade, so it is not called. A value in `vars` also takes the
        # place of a cached property, such as `steps`.
        vars(self).update({name: record[name] for name in self._stored})
        self._sizes = record["sizes"]
        n_steps, k = whole_number("n_steps", self.n_steps), len(self._sizes)
        if self.coupling.shape != (n_steps, k, k) or len(self.steps) != (n_steps + 1) * k:
            raise ValueError("a result's tables do not match its number of steps")
        # These are the totals of the last step, which the result prints.
        self._history = np.zeros((1, max(ledger.ALIVE, ledger.LOAD) + 1, k))
        self._history[0, ledger.ALIVE] = self.steps["alive"].to_numpy()[-k:]
        self._history[0, ledger.LOAD] = self.steps["load"].to_numpy()[-k:]
        self._stored_headline = str(record["headline"])
        events = record["events"]
        # The seed is stored as its entropy in hexadecimal, and the path to the cascade's stream.
        self._seed = Seed(int(events["seed"], 16), tuple(events["stream"]))
        self._waves = [self._wave(**wave) for wave in events["waves"]]

    def _wave(self, step: int, network: int, of: str, size: float, positions: Array) -> Wave:
        step = whole_number("A wave's step", step)
        network = whole_number("A wave's network", network, 0, len(self._sizes) - 1)
        if positions.dtype != np.int64 or positions.ndim != 1 or (positions < 0).any():
            raise ValueError("a wave's positions are not a list of whole numbers")
        if choice("A wave's of", of, ("nodes", "edges")) == "edges":
            return Wave(step, network, size=size, of=of, edges=positions)
        return Wave(step, network, positions, size=size)

    def _headline(self) -> str:
        return self._stored_headline

    def _new_cascade(self) -> BaseCascade:
        return self._make_cascade(self.system, self.record["events"]["method"], self._seed)

    @cached_property
    def _cascade(self) -> Any:  # type: ignore[override]
        """The finished cascade, which is run again from the record's events."""
        cascade = self._new_cascade()
        if isinstance(cascade, SimulatedCascade):
            for wave in self._waves:  # the kernels do not check positions
                graph = cascade.draw.topologies[wave.network]
                if (wave.positions >= getattr(graph, f"n_{wave.of}")).any():
                    raise ValueError("The saved result's attack does not fit its system.")
        decisions: dict[int, Decision | Policy] = {
            step: Decision(np.array(matrix, dtype=float))
            for step, matrix in enumerate(self.coupling, start=1)
        }
        for step, strategy in self.record["events"]["deciders"].items():
            decisions[step] = Policy(strategy, cascade.names)
        cascade.run(self._waves, Replay(decisions), until=self.n_steps)
        if not self._is_repeated_by(cascade):
            raise ValueError(
                "This needs the saved cascade to be run again, and it now takes another course. "
                "The result's tables still hold what was saved. For more, use the release of "
                "topocascade that wrote the file, which `topocascade inspect` shows."
            )
        return cascade

    def _is_repeated_by(self, cascade: Any) -> bool:
        """Return whether a cascade has the saved numbers of live nodes in every step."""
        alive, saved = cascade.history()[:, ledger.ALIVE].ravel(), self.steps["alive"].to_numpy()
        return len(alive) == len(saved) and np.allclose(alive, saved, rtol=1e-9, atol=1e-9)

    def __repr__(self) -> str:
        return super().__repr__().replace("<Loaded", "<", 1)


class LoadedSimulationResult(LoadedResult, SimulationResult):  # type: ignore[override]
    """A `SimulationResult` that was read from a file."""

    _stored = _OF_EVERY_RESULT + _OF_A_SIMULATION

    def _is_repeated_by(self, cascade: Any) -> bool:
        """Return whether each node fails in the saved step."""
        failed_at = [cascade.outcome(network)[1] for network in range(len(cascade.names))]
        saved = self.nodes["failed_at"].to_numpy(dtype=np.int64, na_value=-1)
        same_failures = np.array_equal(np.concatenate(failed_at).clip(-1), saved)
        return same_failures and super()._is_repeated_by(cascade)
