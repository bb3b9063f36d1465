"""Where to add links or edges."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from topocascade._support.checks import counted, whole_number
from topocascade._support.seeds import PROPOSING, TRAINING, VALIDATION, Seed
from topocascade._support.types import Array, RngLike
from topocascade.attacks.base import AttackLike
from topocascade.attacks.targets import parse_on
from topocascade.engine.policy import AnyStrategy
from topocascade.graphs.columns import find_link_sides
from topocascade.graphs.convert import is_instance
from topocascade.graphs.line_graph import is_line_graph
from topocascade.graphs.names import display_names
from topocascade.measures.base import MeasureLike
from topocascade.model.additions import weighed_by, with_pairs
from topocascade.model.dependencies import dependent_nodes, link_rows
from topocascade.model.draw import Draw, draw_of
from topocascade.model.links import COLUMNS, Linking, Nearby, parse_pairs
from topocascade.model.overload import OverCapacity
from topocascade.model.system import System, SystemLike, as_system, sparse_names
from topocascade.rules.catalogue import rules_of
from topocascade.running.runner import Runner
from topocascade.running.trial import Trial
from topocascade.search.attribution import attribute
from topocascade.search.budget import Budget
from topocascade.search.capacity import free_spaces, loads
from topocascade.search.planning import (
    Batch,
    Cascades,
    CriticalIntensity,
    Evaluator,
    Findings,
    Objective,
    Plan,
    Proposal,
    search_and_test,
)
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd


# --------------------------------------------------------------------------------------------------
# `add_links`, and the stages of its search.
# --------------------------------------------------------------------------------------------------


_EFFORT_PER_NODE = 25  # by default; comparing plans learns less from a cascade than a descent does
_MOST_STAGES = 4
_MOST_MISFITS, _MISFITS_BEFORE_GIVING_UP = 100, 2_000  # pairs that overload the intact flow
_LEAST_FOR_A_STAGE = 80  # cascades


def add_links(
    system: SystemLike,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    count: int,
    candidates: Any = None,
    on: str | Sequence[str] | None = None,
    sizes: Any = None,
    measure: MeasureLike = "surviving_fraction",
    effort: int | None = None,
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Plan:
    """Add the links between networks, or the edges within one, that help most.

    The links that are there stay, default ones too, and so do all capacities and given loads. The
    plan is scored on attacks that the search did not see, and is no worse there than a random
    choice or three by degree. With a flow, no plan puts a node over capacity before any attack.

    Args:
        system: The networks. Its random parts are drawn once, as `simulate` draws them with the
            same `rng`.
        attack: An attack, or a list of them. Without a size, the mean over `sizes` counts.
        strategy: What chooses the coupling. By default, shares by size (`SBD`).
        count: How many to add.
        candidates: What may be added: pairs or a table as for a system's `links`, or a rule such
            as `nearby(within=500)`. A pair within one network is an edge, and a table's further
            columns give values for that network's edge attributes. By default, all pairs.
        on: The networks to join. Several get links between them. One gets edges within it, and
            its candidates can then be plain pairs of labels. All networks by default.
        sizes: The sizes of an attack that has none. By default 0, 0.01 and so on up to 1.
        measure: What the plan improves: a built-in measure's name, a function or a `Measure`.
        effort: The most cascades and intact flows to compute, scoring included. By default from
            2,000 to 30,000, by the number of nodes, and fewer with flows. It is exceeded only to
            make one plan and score it. Ctrl-C returns the best plan so far.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.

    Returns:
        The system with the additions, a table of them, and the scores before and after.

    Raises:
        ValueError: If there are fewer than `count` new candidates, or if one could have no effect:
            an edge within a complete network or a DC grid, or a link that nothing would cross.

    >>> import topocascade as tc
    >>> path = tc.Network(tc.lattice(5), load=10, capacity=[10, 15, 10, 15, 10])
    >>> plan = tc.add_links(tc.System({"path": path}), tc.NodeAttack([0]), count=1, rng=1)
    >>> plan.before, plan.after, plan.added["name"].tolist()
    (0.0, 0.8, ['0 – 3'])
    """
    system = as_system(system)
    objective = Objective.of(system, attack, strategy, sizes, measure)
    count = whole_number("count", count, 1)
    networks = parse_on(on, system.names)
    runner = Runner.of(rng, progress, workers, executor)
    evaluator = Evaluator(system, objective, runner, effort, _EFFORT_PER_NODE)
    pool = Candidates(evaluator.system, candidates, networks, count, evaluator.seed(PROPOSING, 0))
    search = partial(_search, evaluator, pool, count)
    return search_and_test(evaluator, search, partial(_describe, pool))


def _search(evaluator: Evaluator, pool: Candidates, count: int, findings: Findings) -> None:
    """In each stage whole plans compete, and the winner's next pairs are settled.

    One pair alone seldom changes enough to be told from chance. The winner stays, and meets new
    plans that are made from what the settled pairs have changed.
    """
    rng = evaluator.seed(PROPOSING, 1).generator()

    def propose(
        heuristics: Heuristics, settled: Array, misfits: int = _MOST_MISFITS
    ) -> Iterator[tuple[str, Proposal]]:
        for name, scores in heuristics.items():
            ranked = ranked_pairs(pool, *scores, settled, count, rng)
            effort = np.inf if findings.best is None else evaluator.cascades_for(0.2)
            budget, proposal = evaluator.part(effort), None
            with evaluator.stage(f"the choice of pairs by {name!r}"):
                proposal = first_that_fit(budget, pool, settled, ranked, count, misfits)
            if proposal is not None:
                if findings.best is None:
                    _check_attack(evaluator, proposal)
                    findings.best, evaluator.may_stop = proposal, True
                yield name, proposal

    settled, system = np.zeros((0, 2), dtype=np.int64), evaluator.system
    evaluator.may_stop = False
    rules = rules_of_thumb(pool.draw)
    # The likeliest to fit under a flow is tried first.
    findings.rules.update(propose({"high degree": rules["high degree"]} | rules, settled))
    leaders = list(findings.rules.values())
    findings.rules = {name: findings.rules[name] for name in rules if name in findings.rules}
    if not leaders:
        last_resort = propose({"random": rules["random"]}, settled, _MISFITS_BEFORE_GIVING_UP)
        leaders = [proposal for _, proposal in last_resort]
    stages = count if evaluator.objective.is_certain else min(count, _MOST_STAGES)
    stages = min(stages, evaluator.cascades_for(1 / _LEAST_FOR_A_STAGE) + 1)
    for stage in range(stages):
        findings.stage = f"stage {stage + 1} of {stages}"
        share = 1 / (stages - stage)
        learnt = learn(evaluator, system, 0.2 * share, evaluator.seed(TRAINING, stage))
        plans = [*dict(propose(learnt, settled)).values(), *leaders]
        if not plans:
            raise ValueError(
                "With the pairs that were tried, the flow changes so that a node starts over "
                "capacity. Give the nodes more capacity first, or other candidates."
            )
        if stages == count:
            model = leaders[0] if stage else plans[0]
            plans += _with_one_replaced(evaluator, pool, model.additions, stage, share, rng)
        seed = evaluator.seed(VALIDATION, stage)
        for leader in successive_halving(evaluator, plans, share, seed):
            findings.best, leaders = leader, [leader]
        settled = leader.additions[: count * (stage + 1) // stages]
        if stage + 1 < stages and (so_far := try_pairs(evaluator, pool, settled)):
            system = so_far.system


def _check_attack(evaluator: Evaluator, proposal: Proposal) -> None:
    """An attack may read values that only the old edges have."""
    attacks, seed = evaluator.objective.attacks, evaluator.runner.seed
    evaluator.trial.waves(attacks)
    try:
        Trial(proposal.system, seed).waves(attacks)
    except ValueError as error:
        raise ValueError(
            f"The attack has no values for the new edges. {error} Let it read an edge attribute, "
            "and give a table of candidates with that column."
        ) from error


def _with_one_replaced(
    evaluator: Evaluator,
    pool: Candidates,
    pairs: Array,
    place: int,
    share: float,
    rng: np.random.Generator,
) -> list[Proposal]:
    """The plan with each other candidate in this place, or with as many as can be tried."""
    most = evaluator.cascades_for(share) // (10 if evaluator.objective.is_certain else 30)
    chance = rng.random(pool.draw.start[-1])
    others = rng.permutation(pool.shortlist(chance, chance, most, pairs, rng))[:most]
    plans = (np.vstack([pairs[:place], pair, pairs[place + 1 :]]) for pair in others)
    return [*filter(None, (try_pairs(evaluator, pool, plan) for plan in plans))]


def _describe(pool: Candidates, proposal: Proposal) -> tuple[pd.DataFrame, list[str]]:
    import pandas as pd

    system, draw, pairs = pool.system, pool.draw, proposal.additions
    names = [name for topology in draw.topologies for name in display_names(topology)]
    ends = [*draw.identify(pairs[:, 0]), *draw.identify(pairs[:, 1])]
    table = pd.DataFrame(dict(zip(COLUMNS, ends, strict=True)))
    table["name"] = [f"{names[source]} – {names[target]}" for source, target in pairs]
    notes = []
    for name in dict.fromkeys(ends[0][ends[0] == ends[2]]):
        weight = weighed_by(system, name)
        if weight is not None and not pool.gives(weight):
            notes.append(
                f"New edges of {name!r} have the median {weight!r} of the others. For their own, "
                "give a table of candidates with that column."
            )
    if system.links == () != proposal.system.links and len(sparse_names(system)) < len(draw.names):
        notes.append("Once there is any link, a complete network is open to all others.")
    return table, notes


# --------------------------------------------------------------------------------------------------
# Why a link between two networks, or an edge within one, could not help.
# --------------------------------------------------------------------------------------------------


def obstacle(system: System, i: int, j: int) -> str | None:
    """The reason as a sentence, or None. With i equal to j it is about an edge."""
    return _to_an_edge(system, system.names[i]) if i == j else _to_a_link(system, i, j)


def _to_an_edge(system: System, name: str) -> str | None:
    network = system.networks[name]
    if network.topology.is_complete:
        return f"Network {name!r} is complete, so it has every edge already."
    if network.flow is not None and is_line_graph(network.topology):
        return (
            f"The nodes of network {name!r} are lines, and its flow goes by their ends, so an edge "
            "between two of them would carry nothing. A new line has to be added to the data; "
            "reinforce can raise the ratings of those that are there."
        )
    return None


def _to_a_link(system: System, i: int, j: int) -> str | None:
    if any(rule.any_link_matters for rule in rules_of(system)):
        return None
    first, second = (system.networks[system.names[k]] for k in (i, j))
    both = f"{system.names[i]!r} and {system.names[j]!r}"
    if first.load is not None and second.load is not None:
        if first.topology.is_complete and second.topology.is_complete:
            return f"The networks {both} are complete, so all their nodes receive, linked or not."
        return None
    if first.flow is None or first.flow != second.flow:
        return (
            f"The networks {both} neither share load nor have one flow, so a link between them "
            "would carry nothing. Under dependencies='links', its ends would need each other."
        )
    if is_line_graph(first.topology):
        return (
            f"The nodes of the networks {both} are lines, and their flow goes by their ends, so a "
            "link between two of them is no new line."
        )
    return None


# --------------------------------------------------------------------------------------------------
# The pairs of nodes that may be joined: all that could matter, or those that the user lists.
# --------------------------------------------------------------------------------------------------


_ALWAYS_LISTED = 20_000  # pairs
_PARTNERS = 16  # for each node of a shortlist, at least


class Candidates:
    """A pair is a row of two node numbers, the lower first unless it is a directed edge.

    Of all pairs there may be too many to list, and `listed` is then None.
    """

    def __init__(
        self, system: System, given: Any, on: Sequence[str] | None, count: int, seed: Seed
    ) -> None:
        draw = draw_of(system)
        self.system = system
        self.draw = draw
        self._n = int(draw.start[-1])
        self._directed = np.array([topology.directed for topology in draw.topologies])
        self._present = self._keys(self._ordered(_present_pairs(draw)))
        self._attributes: dict[str, dict[int, Any]] = {}
        self.listed: Array | None
        networks = [draw.names.index(name) for name in on or draw.names]
        if given is None or isinstance(given, Linking):
            self.blocks = _blocks(system, networks)
            if given is None:
                self.listed = self._all_pairs(count)
            else:
                self.listed = self.new(_by_rule(draw, given, self.blocks, seed))
        else:
            self._read(system, given, networks)
        if self.listed is not None and len(self.listed) < count:
            lacking = counted(len(self.listed), "candidate")
            raise ValueError(
                f"count is {count:,}, but the system lacks only {lacking}. "
                "Give a smaller count, or more candidates."
            )

    def _read(self, system: System, given: Any, networks: list[int]) -> None:
        draw = self.draw
        only = draw.names[networks[0]] if len(networks) == 1 else None
        named, columns = _named_pairs(given, only, draw)
        topologies = dict(zip(draw.names, draw.topologies, strict=True))
        pairs = self._ordered(dependent_nodes(topologies, named))
        allowed = np.isin(draw.network_of(pairs), networks).all(axis=1)
        self.blocks = [(i, j) for i, j in np.unique(draw.network_of(pairs[allowed]), axis=0)]
        for block in self.blocks:
            if reason := obstacle(system, *block):
                raise ValueError(f"{reason} Leave out those candidates.")
        self.listed = self.new(pairs[allowed])
        keys = self._keys(pairs).tolist()
        self._attributes = {
            name: dict(zip(keys, column, strict=True)) for name, column in columns.items()
        }

    def _all_pairs(self, count: int) -> Array | None:
        sizes = self.draw.sizes
        n_pairs = sum(int(sizes[i]) * int(sizes[j]) for i, j in self.blocks)
        if n_pairs > max(_ALWAYS_LISTED, 4 * (len(self._present) + _PARTNERS * count)):
            return None
        grids = [np.meshgrid(self._nodes(i), self._nodes(j), indexing="ij") for i, j in self.blocks]
        return self.new(np.concatenate([np.reshape(grid, (2, -1)).T for grid in grids]))

    def _nodes(self, network: int) -> Array:
        return np.arange(*self.draw.start[network : network + 2])

    def _keys(self, pairs: Array) -> Array:
        keys: Array = pairs[:, 0].astype(np.int64) * self._n + pairs[:, 1]
        return keys

    def is_directed(self, pairs: Array) -> Array:
        first, second = self.draw.network_of(pairs).T
        directed: Array = (first == second) & self._directed[first]
        return directed

    def _ordered(self, pairs: Array) -> Array:
        return np.where(self.is_directed(pairs)[:, None], pairs, np.sort(pairs, axis=1))

    def new(self, pairs: Array, chosen: Array | None = None) -> Array:
        """Each of these pairs once, unless the system has it, it is `chosen`, or it is a loop."""
        keys = np.unique(self._keys(self._ordered(pairs[pairs[:, 0] != pairs[:, 1]])))
        keys = keys[~np.isin(keys, self._present)]
        if chosen is not None:
            keys = keys[~np.isin(keys, self._keys(chosen))]
        return np.column_stack(np.divmod(keys, self._n))

    def shortlist(
        self, giving: Array, taking: Array, count: int, chosen: Array, rng: np.random.Generator
    ) -> Array:
        """Pairs to choose `count` from. They join the nodes that score highest, or are random."""
        if self.listed is not None:
            return self.listed[~np.isin(self._keys(self.listed), self._keys(chosen))]
        length = count + _PARTNERS
        pairs = []
        for i, j in sorted({*self.blocks, *((j, i) for i, j in self.blocks)}):
            givers, takers = self._nodes(i), self._nodes(j)
            givers = givers[np.argsort(-giving[givers], kind="stable")][:length]
            takers = takers[np.argsort(-taking[takers], kind="stable")][:length]
            rank, shift = np.divmod(np.arange(length * _PARTNERS), _PARTNERS)
            ends = givers[rank % len(givers)], takers[(rank + shift) % len(takers)]
            pairs.append(np.column_stack(ends))
        for i, j in self.blocks:
            many = 4 * (length + len(chosen))
            pairs.append(np.column_stack([rng.choice(self._nodes(k), many) for k in (i, j)]))
        return self.new(np.concatenate(pairs), chosen)

    def gives(self, attribute: str) -> bool:
        return attribute in self._attributes

    def system_with(self, pairs: Array) -> System:
        keys = self._keys(pairs).tolist()
        attributes = {
            name: np.array([by_key[key] for key in keys], dtype=object)
            for name, by_key in self._attributes.items()
        }
        return with_pairs(self.system, pairs, attributes)


def _present_pairs(draw: Draw) -> Array:
    edges = [
        first + topology.edges()
        for first, topology in zip(draw.start, draw.topologies, strict=False)
        if not topology.is_complete
    ]
    return np.concatenate([link_rows(draw.links, dict(enumerate(draw.start.tolist()))), *edges])


def _blocks(system: System, networks: list[int]) -> list[tuple[int, int]]:
    """The pairs of networks that can be joined: one with itself, or several with each other."""
    blocks = [(i, j) for j in networks for i in networks if i < j] or [(networks[0], networks[0])]
    useful = [block for block in blocks if not obstacle(system, *block)]
    if not useful:
        within = " For edges within one network, name it with on=." if len(networks) > 1 else ""
        raise ValueError(f"{obstacle(system, *blocks[0])}{within}")
    return useful


def _by_rule(draw: Draw, rule: Linking, blocks: list[tuple[int, int]], seed: Seed) -> Array:
    networks = sorted({network for block in blocks for network in block})
    topologies = {draw.names[j]: draw.topologies[j] for j in networks}
    if len(networks) > 1:
        rule.check(topologies)
    elif isinstance(rule, Nearby):  # it links the network to a twin, where each node finds itself
        rule.check(topologies)
        rule = dataclasses.replace(rule, k=rule.k and rule.k + 1)
        topologies[f"twin of {draw.names[networks[0]]}"] = draw.topologies[networks[0]]
        networks *= 2
    else:
        raise ValueError(f"{rule!r} links different networks. Within one, give pairs or nearby.")
    start = dict(enumerate(draw.start[networks].tolist()))
    found = rule.draw(topologies, seed).positions
    useful = {
        (i, j): ends for (i, j), ends in found.items() if (networks[i], networks[j]) in blocks
    }
    pairs = link_rows(useful, start)
    return np.concatenate([pairs, pairs[:, ::-1]])


def _named_pairs(given: Any, only: str | None, draw: Draw) -> tuple[Any, Mapping[str, list[Any]]]:
    """Pairs as for `links=`, and a table's other columns. Within one network, labels will do."""
    columns: dict[str, list[Any]] = {}
    if is_instance(given, "pandas", "DataFrame"):
        names = [str(name) for name in given.columns]
        sides = find_link_sides(names)
        used = [column for side in sides or () for column in side if column is not None]
        if used:
            columns = {n: given.iloc[:, i].tolist() for i, n in enumerate(names) if i not in used}
        if only is not None and 2 in (len(used), len(names)):
            given = given.iloc[:, used or [0, 1]].set_axis(["source", "target"], axis=1)
            given = given.assign(source_network=only, target_network=only)
    elif only is not None and isinstance(given, Iterable) and not isinstance(given, str):
        rows = given.tolist() if isinstance(given, np.ndarray) else given
        given = [_within(row, only, draw.names) for row in rows]
    return parse_pairs(given, draw.names, "candidate", "candidates"), columns


def _within(row: Any, network: str, names: tuple[str, ...]) -> Any:
    def names_its_network(end: Any) -> bool:
        return isinstance(end, tuple | list) and len(end) == 2 and end[0] in names

    if not isinstance(row, tuple | list) or len(row) != 2 or all(map(names_its_network, row)):
        return row
    return tuple((network, end) for end in row)


# --------------------------------------------------------------------------------------------------
# Ways to choose many pairs at once: join the nodes that need relief to those that can give it.
# --------------------------------------------------------------------------------------------------


Heuristics = dict[str, tuple[Array, Array]]
"""By name: each node's score as the end that needs relief, and as the end that gives it."""


def _degrees(draw: Draw) -> Array:
    return np.concatenate([topology.degree for topology in draw.topologies])


def rules_of_thumb(draw: Draw) -> Heuristics:
    degree = _degrees(draw)
    return {
        "random": (0 * degree, 0 * degree),
        "high degree": (degree, degree),
        "low degree": (-degree, -degree),
        "high to low degree": (degree, -degree),
    }


def _experience(draw: Draw, cascades: Cascades) -> Array:
    """Rows of sums by node: its part in the losses, its marginal value, and how early it failed."""
    free = free_spaces(draw)
    sums = np.zeros((3, len(free)))
    for cascade, loss in cascades:
        found = attribute(cascade, free, first_step=0)
        for row, values in enumerate([found.impact - 1, found.marginal_value]):
            if values.any():
                sums[row, found.node] += loss * values / values.sum()
        fell = found.node[~found.attacked]
        sums[2, fell] += 1 - np.arange(len(fell)) / len(free)
    return sums


def learn(evaluator: Evaluator, system: System, share: float, seed: Seed) -> Heuristics:
    """Heuristics from cascades on this system, for a `share` of the effort that is left."""
    critical = CriticalIntensity.find(evaluator, system, seed.child(0))
    intensities = critical.around(evaluator.cascades_for(share), seed)
    (outcomes,) = evaluator.run([Batch(system, seed.child(1), intensities)], _experience)
    impact, marginal_value, earliness = np.sum(outcomes.readings, axis=0)
    draw = draw_of(system)
    links = link_rows(draw.links, dict(enumerate(draw.start.tolist())))
    ways_out = 1 + _degrees(draw) + np.bincount(links.ravel(), minlength=len(impact))
    room = np.minimum(free_spaces(draw), loads(draw).sum() or 1) * (
        1 - earliness / len(intensities)
    )
    return {"impact": (impact / ways_out, room), "marginal value": (marginal_value, room)}


def ranked_pairs(
    pool: Candidates,
    giving: Array,
    taking: Array,
    settled: Array,
    count: int,
    rng: np.random.Generator,
) -> Iterator[list[int]]:
    """New pairs, the best first. A node comes again only when no other pair is left."""
    giving, taking = _ranks(giving, rng), _ranks(taking, rng)
    pairs = pool.shortlist(giving, taking, count - len(settled), settled, rng)
    merit = giving[pairs[:, 0]] + taking[pairs[:, 1]]
    backward = giving[pairs[:, 1]] + taking[pairs[:, 0]]
    merit = np.where(pool.is_directed(pairs), merit, np.maximum(merit, backward))
    waiting = pairs[np.argsort(-merit, kind="stable")].tolist()
    while waiting:
        used: set[int] = set()
        passed_over = []
        for pair in waiting:
            if used.isdisjoint(pair):
                used.update(pair)
                yield pair
            else:
                passed_over.append(pair)
        waiting = passed_over


def _ranks(values: Array, rng: np.random.Generator) -> Array:
    """From 0 for the lowest, with ties in random order."""
    ranks = np.empty(len(values))
    ranks[np.lexsort((rng.random(len(values)), values))] = np.arange(len(values))
    return ranks


def try_pairs(budget: Budget, pool: Candidates, pairs: Array) -> Proposal | None:
    """None if a flow takes to the new routes so much that a node starts over capacity."""
    system = pool.system_with(pairs)
    if pool.draw.flows:
        budget.spend(len(pool.draw.flows))
        try:
            draw_of(system)
        except OverCapacity:
            return None
    return Proposal(pairs, system)


def first_that_fit(
    budget: Budget,
    pool: Candidates,
    settled: Array,
    ranked: Iterator[list[int]],
    count: int,
    most_misfits: int,
) -> Proposal | None:
    """`settled`, and the first of the ranked pairs that fit, up to `count` in all.

    They are tried all at once, and then in runs that grow while they fit and shrink if not.
    """
    spare = count + most_misfits if pool.draw.flows else 0
    waiting = list(itertools.islice(ranked, count - len(settled) + spare))
    taken, length = settled.tolist(), count - len(settled)
    while waiting:
        budget.require(len(pool.draw.flows))
        if proposal := try_pairs(budget, pool, np.array(taken + waiting[:length])):
            taken += waiting[:length]
            if len(taken) == count:
                return proposal
            del waiting[:length]
            length = min(2 * length, count - len(taken))
        elif length > 1:
            length //= 2
        else:
            del waiting[0]
    return None


# --------------------------------------------------------------------------------------------------
# Successive halving: the best of many plans, with few cascades spent on those far behind.
# --------------------------------------------------------------------------------------------------


def successive_halving(
    evaluator: Evaluator, proposals: Sequence[Proposal], share: float, seed: Seed
) -> Iterator[Proposal]:
    """Yields the leader after each round, in which all that are left meet the same attacks.

    Of equals, the earlier is ahead. It takes a `share` of the effort that is left.
    """
    objective = evaluator.objective
    critical = CriticalIntensity.find(evaluator, proposals[0].system, seed.child(0))
    rounds = 1 if objective.is_certain else max(math.ceil(math.log2(len(proposals))), 1)
    cascades = evaluator.cascades_for(share / rounds)
    running, harms = list(range(len(proposals))), np.zeros(len(proposals))
    for turn in range(1, rounds + 1):
        intensities = critical.around(cascades // len(running), seed.child(turn))
        batches = [Batch(proposals[i].system, seed.child(turn), intensities) for i in running]
        outcomes = dict(zip(running, evaluator.run(batches), strict=True))
        harms[running] += [objective.measure.harm(outcomes[i].values.sum()) for i in running]
        running = sorted(running, key=lambda i: (harms[i], i))[: math.ceil(len(running) / 2)]
        critical.follow(intensities, outcomes[running[0]])
        yield proposals[running[0]]
