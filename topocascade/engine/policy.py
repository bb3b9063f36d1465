"""How the engines check a strategy and ask it for each step's decision.

A strategy is any object with a method `coupling(state)` or `route(state, moves)`, as `state.py`
defines them. The built-in ones also have `__traits__`, by which they declare what they need and
which shortcuts they allow. A `Policy` wraps a strategy with its `Traits`, so that an engine can ask
them all in one way, and it checks the matrices that a user's strategy returns.
"""

from __future__ import annotations

import copy
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np

from topocascade._support.checks import warn
from topocascade._support.types import Array
from topocascade._support.warning_classes import ModelWarning, UnusedSharingWarning
from topocascade.engine.routing import decide_by_route
from topocascade.engine.state import Decision, RoutingStrategy, State, Strategy
from topocascade.model.profile import Profile


@dataclass(frozen=True)
class Traits:
    """What a strategy needs and allows. The defaults are safe for any `coupling` method."""

    # It looks at single nodes, which the mean field lacks.
    reads_nodes: bool = False
    # It decides for each failed node, from the cascade itself. A `coupling` or `route` method, as
    # a subclass may add, takes its place.
    decide: Callable[[Any], Decision] | None = None
    # `decide` gives the same answer when it is asked again, so its answers need not be kept.
    repeats_itself: bool = True
    # What it believes of a network's live nodes, for plots.
    estimate: Callable[[State, int], Profile] | None = None

    # The rest are shortcuts. A subclass may change anything, so it inherits none of them.
    stateless: bool = False  # all cascades may share one object
    trusted: bool = False  # its matrices need no check
    steady: Array | None = None  # its matrix at every step, or `by_size(k)`

    @property
    def may_be_random(self) -> bool:
        """Whether it may draw from `state.rng`. Any strategy that holds a user's code may."""
        return not self.stateless


def by_size(k: int) -> Array:
    """Return the value of `Traits.steady` that means SBD: each step's shares of the live nodes.

    It is a k × k matrix of zeros, which the compiled loop replaces by those shares in every step.
    """
    return np.zeros((k, k))


class Declaring(Protocol):
    """A strategy that states its traits, and refuses networks that it cannot serve."""

    def __traits__(self, names: tuple[str, ...]) -> Traits: ...


AnyStrategy: TypeAlias = Strategy | RoutingStrategy | Declaring


def traits_of(strategy: Any, names: tuple[str, ...]) -> Traits:
    """Return a strategy's traits, or raise an error if it cannot serve the networks with these
    names.

    A `coupling` method comes first, then a `route` method, and then the declared `decide`. The
    shortcuts hold only if the strategy's own class defines `__traits__`.
    """
    if isinstance(strategy, type):
        raise TypeError(f"strategy is a class. Call it, as in {strategy.__name__}().")
    traits = strategy.__traits__(names) if hasattr(type(strategy), "__traits__") else Traits()
    has_coupling = callable(getattr(strategy, "coupling", None))
    if not has_coupling and callable(getattr(strategy, "route", None)):
        decide = partial(decide_by_route, strategy)
        return Traits(reads_nodes=True, decide=decide, repeats_itself=False)
    if not has_coupling and traits.decide is None:
        raise TypeError(
            f"strategy is {strategy!r}. Give one such as SWO(), or an object with a method "
            "coupling(state) that returns a matrix, or route(state, moves) that returns weights."
        )
    if has_coupling and traits.decide is not None:  # a subclass has added `coupling`, which wins
        return Traits()
    if "__traits__" not in vars(type(strategy)):  # a subclass inherits needs, but no shortcuts
        return Traits(
            reads_nodes=traits.reads_nodes, decide=traits.decide, estimate=traits.estimate
        )
    return traits


class Policy:
    """A strategy that has been checked against a system's networks."""

    def __init__(self, strategy: AnyStrategy, names: tuple[str, ...]) -> None:
        self.strategy: Any = strategy
        self.names = names
        self.traits = traits_of(strategy, names)

    def fresh(self) -> Policy:
        """Return a policy with a deep copy of the strategy as it is now, unless it is stateless.

        An experiment takes one for each cascade, so that none inherits another's memory.
        """
        return self if self.traits.stateless else Policy(self._copy_strategy({}), self.names)

    def _copy_strategy(self, copies: dict[int, Any]) -> Any:
        """Return a deep copy of the strategy. `copies` gets each part's, by the original's id."""
        try:
            return copy.deepcopy(self.strategy, copies)
        except TypeError as error:
            name = type(self.strategy).__name__
            raise TypeError(
                f"Each cascade gets its own copy of the strategy, and {name} cannot be copied "
                f"({error}). Keep that object outside it, or define __deepcopy__."
            ) from error

    def warn_of_copied_generator(self) -> None:
        """Warn if each `fresh` copy of the strategy would draw the same random numbers."""
        if self.traits.stateless:
            return
        copies: dict[int, Any] = {}
        self._copy_strategy(copies)
        # Every SciPy distribution holds NumPy's global generator, even if it never draws from it.
        copies.pop(id(np.random.random.__self__), None)  # type: ignore[attr-defined]
        generators = np.random.Generator | np.random.RandomState | random.Random
        if any(isinstance(part, generators) for part in copies.values()):
            warn(
                f"{type(self.strategy).__name__} holds a random generator. Each cascade gets a "
                "copy of the strategy, so all trials draw the same numbers, and their spread "
                "leaves that noise out. Draw from state.rng instead.",
                ModelWarning,
            )

    def decide(self, cascade: Any) -> Decision:
        """Ask the strategy about a cascade's next step.

        `cascade` is a `BaseCascade` that has run up to `cascade.step`. The decision holds a
        coupling matrix, whose row i divides network i's released load among the networks, and has
        `routed` amounts if the strategy sends load to single nodes.
        """
        if self.traits.decide is not None:
            decision = self.traits.decide(cascade)
            # For a `Replay`, keep the decision, or just this policy if it would answer the same.
            cascade.decisions[cascade.step + 1] = self if self.traits.repeats_itself else decision
            if decision.routed is not None and cascade.step == 0:
                _warn_if_sharing_is_set(self.strategy, cascade.draw.sharing)
            return decision
        matrix = self.strategy.coupling(cascade.state())
        if self.traits.trusted:
            return Decision(matrix)
        subject = f"The matrix from {type(self.strategy).__name__} at step {cascade.step + 1}"
        check_labels(subject, labels_of(matrix), self.names)
        return Decision(as_matrix(subject, matrix, len(self.names)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Policy, (self.strategy, self.names)


class Replay(Policy):
    """Hands out decisions that are known in advance, such as those of a finished cascade.

    `decisions` holds, by step, the decision or a policy that will make it again.
    """

    def __init__(self, decisions: Mapping[int, Decision | Policy]) -> None:
        self.traits = Traits(stateless=True)
        self._decisions = decisions

    @classmethod
    def of(cls, cascade: Any) -> Replay:
        """Return a policy that repeats the steps that a `BaseCascade` has taken so far.

        A user's strategy is not asked a second time, since it might answer differently.
        """
        matrices = cascade.ledger.matrices
        steps = range(1, cascade.step + 1)
        return cls({step: Decision(matrices[step].copy()) for step in steps} | cascade.decisions)

    def decide(self, cascade: Any) -> Decision:
        known = cascade.decisions[cascade.step + 1] = self._decisions[cascade.step + 1]
        return known.decide(cascade) if isinstance(known, Policy) else known


def _warn_if_sharing_is_set(strategy: Any, sharing: str) -> None:
    if sharing != "equal":
        warn(
            f"{type(strategy).__name__} gives load to single receivers itself, so the system's "
            f"sharing={sharing!r} plays no part under it.",
            UnusedSharingWarning,
        )


# --------------------------------------------------------------------------------------------------
# Checking a coupling matrix that a user gave
# --------------------------------------------------------------------------------------------------

_ROW_SUM_TOLERANCE = 1e-6  # single precision passes; 0.333 for a third does not


def labels_of(matrix: Any) -> list[tuple[str, ...]]:
    """Return the names on a DataFrame's rows and on its columns. A plain array has none."""
    axes = [tuple(axis) for axis in getattr(matrix, "axes", ())]
    return [axis for axis in axes if all(isinstance(name, str) for name in axis)]


def check_labels(subject: str, labels: list[tuple[str, ...]], names: tuple[str, ...]) -> None:
    """Raise an error unless a matrix's labels are the networks' names, in their order."""
    for axis in labels:
        if axis != names:
            raise ValueError(
                f"{subject} is labelled {axis}. Give it in the system's order, {names}."
            )


def as_matrix(subject: str, given: Any, k: int | None = None) -> Array:
    """Return a checked copy of a coupling matrix for k networks. `subject` names it in errors."""
    try:
        matrix = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ValueError(f"{subject} is {given!r}. Give a square matrix of numbers.") from None
    if matrix.ndim != 2 or matrix.shape != (k or len(matrix),) * 2 or not matrix.size:
        wanted = f"a {k} × {k} matrix" if k else "a square matrix"
        description = "is None" if given is None else f"has shape {matrix.shape}"
        raise ValueError(f"{subject} {description}. Give {wanted}, with a row for each network.")
    sums = matrix.sum(axis=1)
    if matrix.min() >= 0 and abs(sums - 1).max() <= _ROW_SUM_TOLERANCE:
        return matrix
    for row, (shares, total) in enumerate(zip(matrix, sums, strict=True)):
        if not shares.min() >= -1e-12:
            raise ValueError(f"{subject} has {shares.tolist()} in row {row}. Shares lie in [0, 1].")
        if not abs(total - 1) <= _ROW_SUM_TOLERANCE:
            by_column = np.allclose(matrix.sum(axis=0), 1)
            fix = "Its columns do: transpose it." if by_column else "Divide it by its sum."
            raise ValueError(
                f"{subject} has {shares.tolist()} in row {row}, which sums to {total:.7g}. Each "
                f"row must sum to 1. {fix}"
            )
    return matrix.clip(0)  # 1 - 0.8 - 0.2 is a little below zero
