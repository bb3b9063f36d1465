"""`protect`: which nodes and edges to harden against an attack, or to give a backup.

This module reads the user's candidates and costs, states the rules of thumb, and describes the
plan. `protection_cases.py` draws the attacks that the search learns from, which are its *cases*,
and `protection_sets.py` searches. `planning.py` scores the result on fresh attacks.

A *part* is a node or an edge. Its *number* counts through the nodes of all networks and then
through their edges. A *choice* is a tuple of indices into the candidates.

A candidate's *price* is what it counts against the limit: its cost under `budget=`, and 1 under
`count=`. Its *exposure* is the share of the attacks in which protecting it can matter. The
`Evaluator` runs cascades on one *draw* of the system, and counts them against the effort, of which
it keeps a `reserve` for the final test. `Findings` holds the best `Proposal` so far, a choice with
its protected system, so that there is an answer whenever the search stops. *Harm* is the measure,
signed so that more is worse.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import choice, counted, error_subject, number, whole_number
from topocascade._support.types import Array, RngLike
from topocascade.attacks.base import AttackLike, resolve_for
from topocascade.attacks.named import waves_taking
from topocascade.attacks.targets import Targets, parse_on
from topocascade.attacks.waves import check_cuttable
from topocascade.engine.policy import AnyStrategy
from topocascade.graphs.columns import normalised_name
from topocascade.graphs.edges import edge_ends
from topocascade.measures.base import MeasureLike
from topocascade.measures.counts import warn_if_blind_to_cuts
from topocascade.model.additions import with_backups, with_protection
from topocascade.model.draw import Draw
from topocascade.model.parts import Part, is_table, locate_parts, part_key, read_parts
from topocascade.model.system import SystemLike, as_system
from topocascade.running.runner import Runner
from topocascade.running.trial import Trial
from topocascade.search.planning import (
    Evaluator,
    Findings,
    Objective,
    Plan,
    Proposal,
    search_and_test,
)
from topocascade.search.protection_cases import (
    Cases,
    Situations,
    failing_in_cascades,
    number_of,
    part_with,
    runs_in_batches,
)
from topocascade.search.protection_sets import Choice, SetSearch
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd

# These constants, and the shares of the effort below, are round numbers.
_EFFORT_PER_NODE = 200  # the default effort, in cascades for each node
_EFFORT_IN_BATCHES = 400_000  # the most that it can be where cascades run in a compiled loop
_WORK_IN_BATCHES = 100_000_000  # within that, it keeps nodes × cascades below this
_MOST_TEST_CASCADES = 8_000


def protect(
    system: SystemLike,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    count: int | None = None,
    budget: float | None = None,
    cost: float | str = 1,
    candidates: Any = None,
    on: str | Sequence[str] | None = None,
    against: str = "attack",
    sizes: Any = None,
    measure: MeasureLike = "surviving_fraction",
    effort: int | None = None,
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Plan:
    """Choose the nodes and edges that are best protected from an attack.

    The attack picks as before, but spares them, and they can still fail in the cascade. The search
    also finds parts that gain nothing alone, such as a pump and its power line. The plan is scored
    on attacks that the search did not see, and is no worse there than the rules of thumb: the parts
    of highest degree, of highest load, that are hit most often, or whose single failure costs most.

    Args:
        system: The networks. Its random parts are drawn once, as `simulate` draws them with the
            same `rng`. What it protects already stays protected.
        attack: An attack, or a list of them. Without a size, the mean over `sizes` counts.
        strategy: What chooses the coupling. By default `SBD`, which shares a failed node's load
            among the networks in proportion to their surviving nodes.
        count: How many parts to protect.
        budget: In place of a count: the most that their costs may add up to.
        cost: What protecting a part costs: a number, the name of a column of `candidates`, or the
            name of an attribute of the nodes and edges.
        candidates: The parts to choose from, as a table or a list like that of `Damage`. By default
            all that the attack takes in any of the draws that the search makes.
        on: The networks whose parts may be chosen. All by default.
        against: `"attack"`, or `"dependency"` to give nodes a backup instead, so that they need no
            supporter. The candidates are then the nodes that have supporters.
        sizes: The sizes of an attack that has none. By default 0, 0.01 and so on up to 1.
        measure: What the plan improves: a built-in measure's name, a function or a `Measure`.
        effort: The most cascades to run, scoring included. By default from 2,000 to 30,000, by the
            number of nodes, and up to 400,000 where they run in a compiled loop. It is exceeded
            only to make one plan and score it. Ctrl-C returns the best plan so far.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.

    Returns:
        The protected system, a table of the chosen parts, and the scores before and after.

    Raises:
        ValueError: If not exactly one of `count` and `budget` is given, a candidate or its cost is
            not known, or there is nothing to choose from.

    >>> import topocascade as tc
    >>> pipe = tc.Network(tc.lattice(6), connected=[0])
    >>> flood = tc.Damage([("A", 1), ("A", 1, 2), ("A", 5)])
    >>> plan = tc.protect(pipe, flood, count=2, rng=1)
    >>> sorted(plan.added["name"]), round(plan.after, 2)
    (['1', '1–2'], 0.83)
    """
    system = as_system(system)
    objective = Objective.of(system, attack, strategy, sizes, measure)
    warn_if_blind_to_cuts(system, objective.attacks, [objective.measure])
    if (count is None) == (budget is None):
        raise ValueError(
            "Give count= for a number of parts, or budget= for what they may cost, and not both."
        )
    limit = whole_number("count", count, 1) if budget is None else number("budget", budget)
    if limit == 0:
        raise ValueError("budget is 0, so it pays for nothing. Give what the parts may cost.")
    is_backup = choice("against", against, ("attack", "dependency")) == "dependency"
    runner = Runner.of(rng, progress, workers, executor)
    trial = Trial(system, runner.seed)
    allowed = _Candidates(trial.draw, candidates, cost, parse_on(on, system.names), is_backup)
    if effort is None and not is_backup:
        effort = _effort_in_batches(trial, objective)
    evaluator = Evaluator(system, objective, runner, effort, _EFFORT_PER_NODE)
    evaluator.reserve = min(evaluator.reserve, _MOST_TEST_CASCADES)
    planner = _Planner(evaluator, allowed, limit, by_count=budget is None)
    return search_and_test(evaluator, planner.search, planner.describe)


def _effort_in_batches(trial: Trial, objective: Objective) -> int | None:
    """Return the default effort for a small system whose cascades run in batches, or else None."""
    effort = min(int(_WORK_IN_BATCHES / trial.n_nodes), _EFFORT_IN_BATCHES)
    is_more = effort > _EFFORT_IN_BATCHES / 10  # than the default of the other plans
    return effort if is_more and runs_in_batches(trial, objective) else None


# --------------------------------------------------------------------------------------------------
# The candidates and their costs
# --------------------------------------------------------------------------------------------------


class _Candidates:
    """The user's arguments on which parts may be chosen, and at what cost.

    Attributes:
        listed: The numbers of the candidates, or None if they are whatever the attack takes.
        is_backup: Whether nodes get a backup, in place of protection from the attack.
    """

    def __init__(
        self, draw: Draw, given: Any, cost: Any, on: Sequence[str] | None, is_backup: bool
    ) -> None:
        self._draw, self.is_backup = draw, is_backup
        self._networks = dict(zip(draw.names, draw.topologies, strict=True))
        self._on = on
        self._cost = cost if isinstance(cost, str) else number("cost", cost)
        self._listed_costs: dict[int, float] = {}
        self.listed = None if given is None else self._read(given)
        if is_backup:
            # A row of `dependencies` holds the number of a dependent node, and then of its
            # supporter.
            dependents = self.within_reach(np.unique(draw.dependencies[:, 0]))
            self.listed = (
                dependents if self.listed is None else np.intersect1d(self.listed, dependents)
            )
            if not len(self.listed):
                raise ValueError(
                    "against='dependency' frees nodes from their supporters, and no candidate has "
                    "any. Give the system dependencies=, or leave against= out."
                )

    def _read(self, given: Any) -> Array:
        """Return the numbers of the parts in a table or a list, and keep a column of costs."""
        headers = map(normalised_name, given.columns) if is_table(given) else ()
        has_costs = isinstance(self._cost, str) and normalised_name(self._cost) in headers
        column = [str(self._cost)] if has_costs else []
        named = read_parts("candidates", given, columns=column).within(self._on)
        parts = locate_parts(named, self._networks, on=self._on)
        for network in {part.network for part in parts if part.of == "edges"}:
            check_cuttable(self._draw, network)
        numbers = [number_of(part, self._draw) for part in parts]
        for index, cell in enumerate(named.values[column[0]] if column else ()):
            cost = number(f"{named.where(index)}: the cost", cell)
            if self._listed_costs.setdefault(numbers[index], cost) != cost:
                raise ValueError(
                    f"{named.where(index)} gives {named.key(index)!r} a second cost. Give each "
                    "part one row. Parallel edges are one part."
                )
        candidates = self.within_reach(np.unique(np.array(numbers, dtype=int)))
        if not len(candidates):
            raise ValueError("candidates names no part that is left to protect. Give some.")
        return candidates

    def within_reach(self, numbers: Array) -> Array:
        """Return those of the parts that lie in the allowed networks, and are not yet protected."""

        def is_allowed(part: Part) -> bool:
            mask = self._draw.protection.masks.get((part.network, part.of))
            if not self.is_backup and mask is not None and mask[part.position]:
                return False
            return self._on is None or self._draw.names[part.network] in self._on

        return np.compress([is_allowed(part) for part in self.parts(numbers)], numbers)

    def parts(self, numbers: Array) -> list[Part]:
        return [part_with(part_number, self._draw) for part_number in numbers.tolist()]

    def keys(self, numbers: Array) -> list[tuple[Any, ...]]:
        """Return the parts as `(network, node)` and `(network, node, other_end)`."""
        return [part_key(part, self._networks) for part in self.parts(numbers)]

    def costs(self, numbers: Array) -> Array:
        """Return the cost of each of these parts. Those of parallel edges add up."""
        if self._listed_costs:
            return np.array([self._listed_costs[part_number] for part_number in numbers.tolist()])
        if not isinstance(self._cost, str):
            return np.full(len(numbers), self._cost)
        by_kind: dict[tuple[int, str], Array] = {}
        costs = []
        for part in self.parts(numbers):
            network, of, position = part
            if (network, of) not in by_kind:
                with error_subject(f"Network {self._draw.names[network]!r}"):
                    graph = self._draw.topologies[network]
                    by_kind[network, of] = resolve_for(of, "cost", self._cost, graph)
            cost = float(by_kind[network, of][position])
            if not 0 <= cost < np.inf:
                number(f"The cost of {part_key(part, self._networks)!r}", cost)  # this raises
            costs.append(cost)
        return np.array(costs)


# --------------------------------------------------------------------------------------------------
# The search, the rules of thumb, and the table of the plan
# --------------------------------------------------------------------------------------------------


class _Planner:
    """Runs the search for `search_and_test`, and describes the proposal that wins."""

    def __init__(
        self, evaluator: Evaluator, allowed: _Candidates, limit: float, by_count: bool
    ) -> None:
        self.evaluator, self.allowed = evaluator, allowed
        self.limit, self.by_count = limit, by_count
        if by_count and allowed.listed is not None and limit > len(allowed.listed):
            raise ValueError(
                f"count is {limit:,}, more than the {counted(len(allowed.listed), 'candidate')}."
            )

    def _left(self, share: float = 1) -> float:
        """Return a share of the effort that is left for searching.

        The test needs the intact system, with its flows, and the table of the plan a little more.
        """
        kept = 1 + len(self.evaluator.draw.flows) + 0.04 * self.evaluator.effort
        return share * max(self.evaluator.cascades_for(1) - kept, 0)

    def _prepare(self) -> None:
        """Draw the cases, settle the candidates, and set up the search among them."""
        evaluator, allowed = self.evaluator, self.allowed
        cases = Cases.draw(evaluator)
        numbers = allowed.within_reach(cases.parts) if allowed.listed is None else allowed.listed
        if not len(numbers):
            raise ValueError(
                f"No part that may be chosen was taken by {counted(cases.n_drawn, 'attack')}, so "
                "there is nothing to protect. Check on= and what the system protects already, or "
                "give a larger effort= for an attack that strikes rarely."
            )
        self.numbers, self.costs = numbers, allowed.costs(numbers)
        if not self.by_count and self.costs.min() > self.limit:
            raise ValueError(
                f"budget is {self.limit:g}, and the cheapest candidate costs {self.costs.min():g}."
            )
        # `matters[candidate, case]` says whether choosing the candidate can change that case.
        if allowed.is_backup:
            matters = failing_in_cascades(evaluator, cases, numbers)
        else:
            matters = cases.taking(numbers)
        self.situations = Situations(evaluator, cases, numbers, matters, allowed.is_backup)
        self.exposure = np.array([cases.weights[row].sum() for row in matters])
        self.degrees = _of_parts(evaluator.draw, numbers, "degree")
        prices = np.ones(len(numbers)) if self.by_count else self.costs
        promising = np.argsort(-self.exposure * (1 + self.degrees), kind="stable")
        self.sets = SetSearch(self.situations, prices, self.limit, promising, self.by_count)

    def search(self, findings: Findings) -> None:
        """Run the steps of `protection_sets.py`, and keep `findings` up to date."""
        self._prepare()
        sets = self.sets

        def report(chosen: Choice) -> None:
            findings.best = self._proposal(chosen)

        baselines = self._rules_of_thumb()
        findings.baselines = {name: self._proposal(chosen) for name, chosen in baselines.items()}
        findings.best = findings.baselines["exposure"]
        findings.stage = "the greedy choice"
        # Without the effort to run each case once, this raises and ends the search here.
        self.evaluator.require(len(self.situations.weights) + self.evaluator.reserve)
        sets.find_groups(self._left(0.15))
        best = sets.fill((), self._left(0.65))
        report(best)
        if not sets.can_afford_harm(best, self._left()):
            self.evaluator.skipped.append("the exchanges after the greedy choice")
            return
        # Where the attack takes much, a rule of thumb may be the better start.
        harms = {best: sets.harm(best)}
        for chosen in baselines.values():
            if sets.can_afford_harm(chosen, self._left(0.25)):
                harms[chosen] = sets.harm(chosen)
        best = min(harms, key=harms.__getitem__)
        report(best)
        sets.improve(best, self._left(), report)

    def _rules_of_thumb(self) -> dict[str, Choice]:
        """Return the choice of each rule of thumb, which ranks by its score for the price."""
        draw = self.evaluator.draw
        scores = {"degree": self.degrees, "exposure": self.exposure}
        if (loads := _of_parts(draw, self.numbers, "load")).any():
            scores["load"] = loads
        if len(self.numbers) < self._left(0.2):
            scores["single failure"] = self.exposure * self._single_losses()
        else:
            self.evaluator.skipped.append("the rule of thumb 'single failure'")
        ratios = {name: self.sets.per_price(s, self.sets.prices) for name, s in scores.items()}
        return {
            name: self.sets.first_that_fit(np.argsort(-ratio, kind="stable"))
            for name, ratio in ratios.items()
        }

    def _single_losses(self) -> Array:
        """Return the harm that each candidate's failure does alone, beyond that of no attack."""
        evaluator, n = self.evaluator, len(self.numbers)
        losses = np.empty(n + 1)
        seed = self.situations.cases.seed
        for index in range(n + 1):  # the last is the cascade without an attack
            part = self.allowed.parts(self.numbers[index : index + 1])
            waves = waves_taking(part, evaluator.draw, 0)
            run = evaluator.trial.trace(waves, evaluator.objective.strategy, seed=seed)
            losses[index] = evaluator.objective.measure.harm(evaluator.objective.value(run))
            evaluator.spend(1)
        return np.asarray(losses[:-1] - losses[-1])

    def _proposal(self, chosen: Choice) -> Proposal:
        indices, system = np.array(chosen, dtype=int), self.evaluator.system
        if self.allowed.is_backup:
            return Proposal(indices, with_backups(system, self.numbers[indices]))
        return Proposal(indices, with_protection(system, self.allowed.keys(self.numbers[indices])))

    def describe(self, proposal: Proposal) -> tuple[pd.DataFrame, list[str]]:
        """Return the table of the chosen parts, with those that matter most first, and notes."""
        import pandas as pd

        evaluator, chosen = self.evaluator, tuple(proposal.additions.tolist())
        gains = np.zeros(0)
        if chosen:
            cascades = 0 if evaluator.interrupted else evaluator.left
            # Dropping a part loses what it gains. Adding 0 turns −0 into 0.
            gains = -self.sets.gains(chosen, [(index,) for index in chosen], cascades)[0] + 0.0
        order = np.argsort(-gains, kind="stable")
        indices = proposal.additions[order]
        keys = self.allowed.keys(self.numbers[indices])
        table = pd.DataFrame(
            {
                "network": [key[0] for key in keys],
                "node": pd.Series([key[1] for key in keys], dtype=object).infer_objects(),
                "other_end": pd.Series([(*key, None)[2] for key in keys], dtype=object),
                "name": _names(evaluator.draw, self.allowed.parts(self.numbers[indices])),
                "cost": self.costs[indices],
                "gain": gains[order],
            }
        )
        notes = []
        if self.allowed.is_backup:
            notes.append("These nodes get a backup, so that they need no supporter.")
        if self.by_count and len(chosen) < self.limit:
            attacks = counted(self.situations.cases.n_drawn, "attack")
            notes.append(f"No other part that may be chosen was taken by the search's {attacks}.")
        return table, notes


def _of_parts(draw: Draw, numbers: Array, quantity: str) -> Array:
    """Return the `"degree"` or the `"load"` of each part. An edge has half of its lesser end's."""
    by_node = np.concatenate(
        [n.topology.degree if quantity == "degree" else n.load for n in draw.networks]
    ).astype(float)
    # Edges get the last node's value for now, and their own in the loop.
    values = by_node[np.minimum(numbers, len(by_node) - 1)]
    edges = numbers - len(by_node)
    for i, graph in enumerate(draw.topologies):
        is_here = (draw.edge_start[i] <= edges) & (edges < draw.edge_start[i + 1])
        if is_here.any():
            ends = draw.start[i] + edge_ends(graph)[edges[is_here] - draw.edge_start[i]]
            values[is_here] = by_node[ends].min(axis=1) / 2
    return values


def _names(draw: Draw, parts: Sequence[Part]) -> list[str]:
    """Return what a screen would call these parts."""
    targets = {
        (network, of): Targets(draw, of.removesuffix("s"), (draw.names[network],))
        for network, of in {(part.network, part.of) for part in parts}
    }
    return [targets[network, of].names([position])[0] for network, of, position in parts]
