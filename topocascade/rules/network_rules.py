"""Running the rules that are given as `Network(rules=[...])`, the user's own and the built-in ones.

A `Rule` (see `model/rule.py`) is the public interface: it sees one network and returns a mask. This
module fits it to the engine's interface in `base.py`. It gives each rule its memory and its random
stream for one cascade, and checks what the rule returns.

A rule is *pending* while it asks for more steps although no node has just failed, as one with a
delay does. `alive` and the nodes that are returned are numbered through all networks, and `span`
is this network's range among them.
"""

import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from topocascade._support.checks import counted
from topocascade._support.seeds import RULES, Seed
from topocascade._support.types import Array
from topocascade.model.network import rules_given
from topocascade.model.rule import CascadeView, LiveNetwork, Rule
from topocascade.model.system import System
from topocascade.rules.base import CascadeRule, DrawView, RuleState, Theory
from topocascade.rules.spreading import Contagion, KCore, Threshold

MOST_PENDING_STEPS = 100_000
"""How long a rule may stay pending while no node fails. It is a round number, which a small network
reaches in some seconds."""


@dataclass(frozen=True, eq=False)
class NetworkRule(CascadeRule):
    """One entry of a network's `rules`.

    Attributes:
        given: The rule as the network holds it.
        network: The index of the network whose nodes it fails.
        place: Its index in that network's `rules`.
        cause: The name of its class, which `result.causes` shows.
        networks: The networks whose edges it may read.
        is_cheap: Whether a step is known to cost about one pass over the graph.
        may_be_random: Whether it may draw random numbers.
    """

    given: Rule
    network: int
    place: int
    cause: str
    networks: tuple[int, ...]
    is_cheap: bool
    may_be_random: bool

    keeps_load = True  # it can only fail nodes, which hand on their load as usual
    sees_final_state = True  # it may read loads or service, so it is asked again if those change
    blames_cuts = False  # its reasons are not known

    @classmethod
    def declared_in(cls, system: System) -> list[Self]:
        declared = []
        for index, network in enumerate(system.networks.values()):
            for place, rule in enumerate(rules_given(network)):
                # A user's rule may read any network's edges, take any time, and draw numbers.
                is_built_in = type(rule) in (Threshold, KCore, Contagion)
                declared.append(
                    cls(
                        given=rule,
                        network=index,
                        place=place,
                        cause=type(rule).__name__,
                        networks=(index,) if is_built_in else tuple(range(len(system.names))),
                        is_cheap=is_built_in,
                        may_be_random=type(rule) not in (Threshold, KCore),
                    )
                )
        return declared

    def start(self, draw: DrawView) -> RuleState:
        return _NetworkRuleState(self, draw)

    def outside_of(self, theory: Theory, system: System) -> str:
        """Return why no theory can describe this rule."""
        return (
            f"Network {system.names[self.network]!r} has the rule {self.cause}, which looks at "
            "single nodes, and no theory here models it."
        )


class _NetworkRuleState(RuleState):
    """A rule's memory and random stream in one cascade."""

    rule: NetworkRule
    rng: np.random.Generator  # set by `reseed`, before the first step

    def __init__(self, rule: NetworkRule, draw: DrawView) -> None:
        super().__init__(rule, draw)
        self.memory: dict[object, object] = {}
        self.span = slice(*draw.start[rule.network : rule.network + 2])
        # The count of live nodes when the rule was last pending, and since which step it has been.
        self._pending_with, self._pending_since = -1, 0

    def reseed(self, seed: Seed) -> None:
        self.rng = seed.child(RULES, self.rule.network, self.rule.place).generator()

    def fork(self) -> Self:
        twin = super().fork()
        twin.memory, twin.rng = copy.deepcopy((self.memory, self.rng))
        return twin

    def failing_in(self, cascade: CascadeView, alive: Array) -> Array:
        """Ask the rule, and return the numbers of the live nodes that it marks."""
        network = LiveNetwork(cascade, self.rule.network, self.memory)
        marked = self.rule.given.failing(network, self.rng)
        self.memory = network.memory  # the rule may have put another dict in its place
        alive = alive[self.span]
        mask = self._checked_mask(marked, network, len(alive))
        numbers: Array = self.span.start + np.flatnonzero(mask & alive)
        return numbers

    def _checked_mask(self, marked: object, network: LiveNetwork, n_nodes: int) -> Array:
        """Return what `failing` returned as an array, if it is a mask over the nodes."""
        mask = _as_array(marked)
        if mask.dtype == bool and mask.shape == (n_nodes,):
            return mask
        if mask.ndim == 0:
            returned = repr(marked)
        else:
            returned = f"an array of {mask.dtype} with shape {mask.shape}"
        error = ValueError if mask.dtype == bool else TypeError
        raise error(
            f"{self._subject('failing', network)} returned {returned}. Return a boolean array with "
            f"one entry for each of the {counted(n_nodes, 'node')}, such as network.load > 10."
        )

    def is_pending(self, cascade: CascadeView, alive: Array) -> bool:
        # Asking `failing` whether step 1 is needed would use up its memory and random numbers. So
        # that step is always taken.
        if cascade.step == 0:
            return True
        network = LiveNetwork(cascade, self.rule.network, self.memory)
        answer = self.rule.given.is_pending(network)
        if not isinstance(answer, bool | np.bool_):
            returned = "an array" if isinstance(answer, np.ndarray) else repr(answer)
            raise TypeError(
                f"{self._subject('is_pending', network)} returned {returned}. Return True or "
                "False, such as mask.any()."
            )
        if answer:
            self._refuse_endless_wait(network, int(np.count_nonzero(alive)))
        return bool(answer)

    def _refuse_endless_wait(self, network: LiveNetwork, n_alive: int) -> None:
        if n_alive != self._pending_with:
            self._pending_with, self._pending_since = n_alive, network.step
        if network.step - self._pending_since >= MOST_PENDING_STEPS:
            raise ValueError(
                f"{self._subject('is_pending', network)} has been True for "
                f"{MOST_PENDING_STEPS:,} steps in which no node failed. Let it return False once "
                "no live node can fail any more, and check that it leaves out the failed nodes."
            )

    def _subject(self, method: str, network: LiveNetwork) -> str:
        return f"{self.rule.cause}.{method}, in network {network.name!r} at step {network.step},"


def _as_array(marked: object) -> Array:
    """Return a list, a Series or any other object as an array, even if it is ragged."""
    try:
        return np.asarray(marked)
    except ValueError:
        return np.asarray(marked, dtype=object)
