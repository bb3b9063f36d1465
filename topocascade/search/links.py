"""`add_links`, which chooses the links between networks, or the edges within one, to add.

A new link or edge is a *pair* of node numbers, which count through all networks, and a *plan* is a
choice of `count` pairs. One pair alone seldom changes enough to be told from chance, so the
search compares whole plans. Each comes from a *heuristic* that scores the nodes and joins those
that score highest. Some heuristics go by degree, and serve as baselines. Others are learnt from
cascades, through `attribution.py`. Successive halving picks the best plan. A *misfit* is a pair
that reroutes a flow so that a node is over capacity before any attack.

`planning.py` runs the cascades, and scores the result. Everything happens on one *draw* of the
system: its random graphs, loads and capacities are fixed, while attacks may still be random.

A `Proposal` holds a plan as `additions`, an array of shape (count, 2), and the `system` that has
them. `Plan` is only the result that the user gets. `Findings` holds the best proposal so far and
the baselines, so that there is an answer whenever the search is stopped.

An attack's *intensity* is its size, if the user left that open. Otherwise it is a factor up to 1
that weakens the given attack. The search learns and compares mostly at the *critical* intensity,
where the system begins to collapse, because plans differ most there. `CriticalIntensity.find`
estimates it, `around(n, seed)` gives the intensities of n attacks (most at it, some milder), and
`follow` corrects it by how many of them brought collapse. Only the final score is the mean over the
user's sizes. The objective `is_certain` if the attack takes the same parts every time, as
`NodeAttack([0])` does. One cascade at full intensity then judges a plan.

*Effort* is counted in cascades, and the `Evaluator` both runs and counts them. Its
`cascades_for(share)` is that share of the effort left, not counting a reserve for the final score.
`part(n)` is a sub-budget whose spending is charged to the evaluator too. `spend` only counts, while
`require` raises `OutOfEffort` if too little is left, as `evaluator.run` does once `may_stop` is
true. `with evaluator.stage(name)` catches that exception from any budget, and lists the name as
skipped. Anywhere else it ends the search, and `findings.best` is scored.
"""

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
from topocascade.model.additions import attributes_read, with_pairs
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


# These constants, and the shares of the effort below, are round numbers.
# The default effort, in cascades for each node. It is higher than that of `reinforce`, because
# comparing plans learns less from a cascade than a gradient descent does.
_EFFORT_PER_NODE = 25
_MOST_ROUNDS = 4  # of `_search`, under a random attack
_CASCADES_FOR_A_ROUND = 80  # each round beyond the first needs this many cascades of effort
# A misfit is a pair that reroutes a flow so that a node is over capacity before any attack. A
# heuristic may pass over this many, and the last resort, a random choice, over many more.
_MOST_MISFITS, _MISFITS_BEFORE_GIVING_UP = 100, 2_000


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

    The links that are there stay, including those made by default between nodes of the same label,
    and so do all capacities and given loads. The plan is scored on attacks that the search did not
    see, beside four baselines: one random choice, and three choices by degree. If a baseline scores
    better, it is returned instead. With a flow, no plan puts a node over capacity before any
    attack.

    Args:
        system: The networks. Its random parts are drawn once, as `simulate` draws them with the
            same `rng`.
        attack: An attack, or a list of them. Without a size, the mean over `sizes` counts.
        strategy: What chooses the coupling. By default `SBD`, which shares a failed node's load
            among the networks in proportion to their surviving nodes.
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
    """Choose `count` pairs in a few rounds, and keep `findings` up to date.

    The baselines are made first. Then each round learns two heuristics from cascades, and makes
    their plans. These compete by successive halving with the `leaders`, which are all baselines in
    the first round, and the last winner after that. The winner's next few pairs are then *settled*:
    the next round learns on the system that has them, and its new plans begin with them.

    If there is a round for each pair, variants of one plan compete too, in which the pair that is
    about to be settled is replaced by another candidate.
    """
    rng = evaluator.seed(PROPOSING, 1).generator()

    def propose(
        heuristics: Heuristics, settled: Array, misfits: int = _MOST_MISFITS
    ) -> Iterator[tuple[str, Proposal]]:
        """Yield each heuristic's name, and its way of completing the settled pairs to a plan.

        A heuristic is passed over if too few of its pairs fit, or if finding those that do takes
        over a fifth of the effort left. The very first plan has no such limit on its effort. It is
        stored as `findings.best`, and from then on the search may stop for lack of effort.
        """
        for name, scores in heuristics.items():
            ranked = ranked_pairs(pool, *scores, settled, count, rng)
            effort = np.inf if findings.best is None else evaluator.cascades_for(0.2)
            budget, proposal = evaluator.part(effort), None
            # If `budget` runs out, this block ends without an error and `proposal` stays None.
            with evaluator.stage(f"the choice of pairs by {name!r}"):
                proposal = first_that_fit(budget, pool, settled, ranked, count, misfits)
            if proposal is not None:
                if findings.best is None:
                    _check_attack(evaluator, proposal)
                    findings.best, evaluator.may_stop = proposal, True
                yield name, proposal

    settled, system = np.zeros((0, 2), dtype=np.int64), evaluator.system
    evaluator.may_stop = False  # the first plan is made whatever it costs
    by_degree = rules_of_thumb(pool.draw)
    # The first plan may cost any effort, so the heuristic that is taken to be the likeliest to fit
    # under a flow goes first. The union of the dicts only moves it to the front.
    findings.baselines.update(
        propose({"high degree": by_degree["high degree"]} | by_degree, settled)
    )
    leaders = list(findings.baselines.values())
    # Restore the usual order of the baselines, in which the result lists them.
    findings.baselines = {
        name: findings.baselines[name] for name in by_degree if name in findings.baselines
    }
    if not leaders:
        last_resort = propose({"random": by_degree["random"]}, settled, _MISFITS_BEFORE_GIVING_UP)
        leaders = [proposal for _, proposal in last_resort]
    # A certain attack judges a plan by one cascade, so a round for each pair is affordable.
    n_rounds = count if evaluator.objective.is_certain else min(count, _MOST_ROUNDS)
    n_rounds = min(n_rounds, evaluator.cascades_for(1 / _CASCADES_FOR_A_ROUND) + 1)
    for turn in range(n_rounds):
        findings.stage = f"stage {turn + 1} of {n_rounds}"  # names the round in the notes
        share = 1 / (n_rounds - turn)  # the rounds to come share the effort left equally
        learnt = learn(evaluator, system, 0.2 * share, evaluator.seed(TRAINING, turn))
        plans = [*dict(propose(learnt, settled)).values(), *leaders]
        if not plans:
            raise ValueError(
                "With the pairs that were tried, the flow changes so that a node starts over "
                "capacity. Give the nodes more capacity first, or other candidates."
            )
        if n_rounds == count:  # each round settles one pair, the one in row `turn`
            # Vary the last winner. The first round has none, and varies its first plan.
            template = leaders[0] if turn else plans[0]
            plans += _with_one_replaced(evaluator, pool, template.additions, turn, share, rng)
        seed = evaluator.seed(VALIDATION, turn)
        for leader in successive_halving(evaluator, plans, share, seed):
            findings.best, leaders = leader, [leader]
        settled = leader.additions[: count * (turn + 1) // n_rounds]
        if turn + 1 < n_rounds and (settled_plan := try_pairs(evaluator, pool, settled)):
            system = settled_plan.system


def _check_attack(evaluator: Evaluator, proposal: Proposal) -> None:
    """Raise if the attack needs edge values that the proposal's new edges do not have."""
    attacks, seed = evaluator.objective.attacks, evaluator.runner.seed
    # `waves` works out what the attacks take, and is called only for its errors. One on the given
    # system is not due to the new edges, so it reaches the user unchanged.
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
    """Return plans that differ from `pairs` in the one pair at `place`.

    They cover every other candidate, or as many as this share of the effort allows.
    """
    # Allow each plan 10 cascades, or 30 if the attack is random and its outcome noisy.
    n_plans = evaluator.cascades_for(share) // (10 if evaluator.objective.is_certain else 30)
    random_scores = rng.random(pool.draw.start[-1])
    others = rng.permutation(pool.shortlist(random_scores, random_scores, n_plans, pairs, rng))[
        :n_plans
    ]
    plans = (np.vstack([pairs[:place], pair, pairs[place + 1 :]]) for pair in others)
    return [*filter(None, (try_pairs(evaluator, pool, plan) for plan in plans))]


def _describe(pool: Candidates, proposal: Proposal) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of a proposal's pairs, and notes on what else adding them changes."""
    import pandas as pd

    system, draw, pairs = pool.system, pool.draw, proposal.additions
    names = [name for topology in draw.topologies for name in display_names(topology)]
    ends = [*draw.identify(pairs[:, 0]), *draw.identify(pairs[:, 1])]
    table = pd.DataFrame(dict(zip(COLUMNS, ends, strict=True)))
    table["name"] = [f"{names[source]} – {names[target]}" for source, target in pairs]
    notes = []
    # These are the networks that get an edge: a pair whose two ends lie in the same network.
    for name in dict.fromkeys(ends[0][ends[0] == ends[2]]):
        notes += [
            f"New edges of {name!r} have the median {attribute!r} of the others. For their own, "
            "give a table of candidates with that column."
            for attribute in attributes_read(system, name)
            if not pool.gives(attribute)
        ]
    gets_first_links = system.links == () and proposal.system.links != ()
    # With `links=[]` all networks are apart. With any link, all nodes of a complete network can
    # receive load from the other networks. `sparse_names` lists those that are not complete.
    if gets_first_links and len(sparse_names(system)) < len(draw.names):
        notes.append("Once there is any link, a complete network is open to all others.")
    return table, notes


# --------------------------------------------------------------------------------------------------
# Links and edges that could not help
# --------------------------------------------------------------------------------------------------


def obstacle(system: System, i: int, j: int) -> str | None:
    """Return a sentence on why joining networks i and j could have no effect, or None if it could.

    With i equal to j, the question is about an edge within that network.
    """
    return (
        _obstacle_to_an_edge(system, system.names[i])
        if i == j
        else _obstacle_to_a_link(system, i, j)
    )


def _obstacle_to_an_edge(system: System, name: str) -> str | None:
    network = system.networks[name]
    if network.topology.is_complete:
        return f"Network {name!r} is complete, so it has every edge already."
    # This is a DC grid: its nodes stand for power lines, and the flow runs between their buses.
    if network.flow is not None and is_line_graph(network.topology):
        return (
            f"The nodes of network {name!r} are lines, and its flow goes by their ends, so an edge "
            "between two of them would carry nothing. A new line has to be added to the data; "
            "reinforce can raise the ratings of those that are there."
        )
    return None


def _obstacle_to_a_link(system: System, i: int, j: int) -> str | None:
    # Under some rules of failure a link matters even if it carries neither load nor a flow.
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
# The candidates
# --------------------------------------------------------------------------------------------------


_ALWAYS_LISTED = 20_000  # up to this many possible pairs, all of them are listed
_PARTNERS = 16  # a shortlist pairs each of its high-scoring nodes with this many others


class Candidates:
    """The pairs of nodes that may be joined: those that the user gives, or all that could matter.

    A pair is a row of two node numbers, the lower first unless it is a directed edge. `blocks`
    lists the pairs of networks that may be joined. `listed` holds every candidate that the system
    does not have yet, or is None if there are too many to list.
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
                self.listed = self.new(_pairs_by_linking(draw, given, self.blocks, seed))
        else:
            self._read(system, given, networks)
        if self.listed is not None and len(self.listed) < count:
            lacking = counted(len(self.listed), "candidate")
            raise ValueError(
                f"count is {count:,}, but the system lacks only {lacking}. "
                "Give a smaller count, or more candidates."
            )

    def _read(self, system: System, given: Any, networks: list[int]) -> None:
        """Take the candidates from the user's pairs or table, with any edge attributes in it."""
        draw = self.draw
        only = draw.names[networks[0]] if len(networks) == 1 else None
        named, columns = _named_pairs(given, only, draw)
        topologies = dict(zip(draw.names, draw.topologies, strict=True))
        # `dependent_nodes` turns any pairs of (network, label) into pairs of node numbers.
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
        """Return every new pair, or None if there are very many and few of them are needed."""
        sizes = self.draw.sizes
        n_pairs = sum(int(sizes[i]) * int(sizes[j]) for i, j in self.blocks)
        # Unlisted pairs are found partly by random draws in `shortlist`. That works only if most
        # pairs are neither present nor needed, which the factor 4 is to ensure.
        if n_pairs > max(_ALWAYS_LISTED, 4 * (len(self._present) + _PARTNERS * count)):
            return None
        grids = [np.meshgrid(self._nodes(i), self._nodes(j), indexing="ij") for i, j in self.blocks]
        return self.new(np.concatenate([np.reshape(grid, (2, -1)).T for grid in grids]))

    def _nodes(self, network: int) -> Array:
        return np.arange(*self.draw.start[network : network + 2])

    def _keys(self, pairs: Array) -> Array:
        """Return one integer for each pair, so that pairs can be compared as sets."""
        keys: Array = pairs[:, 0].astype(np.int64) * self._n + pairs[:, 1]
        return keys

    def is_directed(self, pairs: Array) -> Array:
        """Return for each pair whether it is an edge of a directed network."""
        first, second = self.draw.network_of(pairs).T
        directed: Array = (first == second) & self._directed[first]
        return directed

    def _ordered(self, pairs: Array) -> Array:
        """Return the pairs with the lower number first, except for directed edges."""
        return np.where(self.is_directed(pairs)[:, None], pairs, np.sort(pairs, axis=1))

    def new(self, pairs: Array, chosen: Array | None = None) -> Array:
        """Return each of these pairs once, without loops and those in the system or in `chosen`."""
        keys = np.unique(self._keys(self._ordered(pairs[pairs[:, 0] != pairs[:, 1]])))
        keys = keys[~np.isin(keys, self._present)]
        if chosen is not None:
            keys = keys[~np.isin(keys, self._keys(chosen))]
        return np.column_stack(np.divmod(keys, self._n))

    def shortlist(
        self,
        sender_scores: Array,
        receiver_scores: Array,
        count: int,
        chosen: Array,
        rng: np.random.Generator,
    ) -> Array:
        """Return candidates to choose `count` from, without those already `chosen`.

        If the candidates are listed, these are all of them. Otherwise they are pairs of the best
        senders with the best receivers, and some random pairs in case too many of those exist
        already.
        """
        if self.listed is not None:
            return self.listed[~np.isin(self._keys(self.listed), self._keys(chosen))]
        length = count + _PARTNERS
        pairs = []
        for i, j in sorted({*self.blocks, *((j, i) for i, j in self.blocks)}):
            senders, receivers = self._nodes(i), self._nodes(j)
            senders = senders[np.argsort(-sender_scores[senders], kind="stable")][:length]
            receivers = receivers[np.argsort(-receiver_scores[receivers], kind="stable")][:length]
            # Pair the sender of rank r with the receivers of the ranks r, r + 1, and so on.
            rank, shift = np.divmod(np.arange(length * _PARTNERS), _PARTNERS)
            ends = senders[rank % len(senders)], receivers[(rank + shift) % len(receivers)]
            pairs.append(np.column_stack(ends))
        for i, j in self.blocks:
            n_random = 4 * (length + len(chosen))
            pairs.append(np.column_stack([rng.choice(self._nodes(k), n_random) for k in (i, j)]))
        return self.new(np.concatenate(pairs), chosen)

    def gives(self, attribute: str) -> bool:
        """Return whether the user's table of candidates has a column for this edge attribute."""
        return attribute in self._attributes

    def system_with(self, pairs: Array) -> System:
        """Return the system with these pairs added."""
        keys = self._keys(pairs).tolist()
        attributes = {
            name: np.array([by_key[key] for key in keys], dtype=object)
            for name, by_key in self._attributes.items()
        }
        return with_pairs(self.system, pairs, attributes)


def _present_pairs(draw: Draw) -> Array:
    """Return the links and edges that the system has, except the edges of complete networks."""
    edges = [
        first + topology.edges()
        for first, topology in zip(draw.start, draw.topologies, strict=False)
        if not topology.is_complete
    ]
    return np.concatenate([link_rows(draw.links, dict(enumerate(draw.start.tolist()))), *edges])


def _blocks(system: System, networks: list[int]) -> list[tuple[int, int]]:
    """Return the pairs of networks to join: one with itself, or several with each other."""
    blocks = [(i, j) for j in networks for i in networks if i < j] or [(networks[0], networks[0])]
    useful = [block for block in blocks if not obstacle(system, *block)]
    if not useful:
        within = " For edges within one network, name it with on=." if len(networks) > 1 else ""
        raise ValueError(f"{obstacle(system, *blocks[0])}{within}")
    return useful


def _pairs_by_linking(
    draw: Draw, linking: Linking, blocks: list[tuple[int, int]], seed: Seed
) -> Array:
    """Return the pairs, in both directions, that a way of linking such as `nearby` would make."""
    networks = sorted({network for block in blocks for network in block})
    topologies = {draw.names[j]: draw.topologies[j] for j in networks}
    if len(networks) > 1:
        linking.check(topologies)
    elif isinstance(linking, Nearby):
        # `nearby` joins different networks only, so join this one to a copy of itself. There each
        # node's nearest neighbour is its own copy, so ask for one more, unless k is None.
        # `Candidates.new` later drops the pairs of a node with itself.
        linking.check(topologies)
        linking = dataclasses.replace(linking, k=linking.k and linking.k + 1)
        topologies[f"twin of {draw.names[networks[0]]}"] = draw.topologies[networks[0]]
        networks *= 2  # [i] becomes [i, i], so the copy's nodes get the original's numbers
    else:
        raise ValueError(f"{linking!r} links different networks. Within one, give pairs or nearby.")
    start = dict(enumerate(draw.start[networks].tolist()))
    positions = linking.draw(topologies, seed).positions
    useful = {
        (i, j): ends for (i, j), ends in positions.items() if (networks[i], networks[j]) in blocks
    }
    pairs = link_rows(useful, start)
    return np.concatenate([pairs, pairs[:, ::-1]])


def _named_pairs(given: Any, only: str | None, draw: Draw) -> tuple[Any, Mapping[str, list[Any]]]:
    """Return the user's candidates in the form of `links=`, and a table's further columns.

    If `only` names the one network to join, the ends may be plain labels.
    """
    columns: dict[str, list[Any]] = {}
    if is_instance(given, "pandas", "DataFrame"):
        names = [str(name) for name in given.columns]
        # `sides` has, for each end of a pair, the indices of its node column and its network
        # column, which may be None. It is None itself if the headers name no ends.
        sides = find_link_sides(names)
        used = [column for side in sides or () for column in side if column is not None]
        if used:
            columns = {n: given.iloc[:, i].tolist() for i, n in enumerate(names) if i not in used}
        # The ends are plain labels if just two columns were recognised, or the table has only two.
        # Then add the columns of the network.
        if only is not None and 2 in (len(used), len(names)):
            given = given.iloc[:, used or [0, 1]].set_axis(["source", "target"], axis=1)
            given = given.assign(source_network=only, target_network=only)
    elif only is not None and isinstance(given, Iterable) and not isinstance(given, str):
        rows = given.tolist() if isinstance(given, np.ndarray) else given
        given = [_with_network_names(row, only, draw.names) for row in rows]
    return parse_pairs(given, draw.names, "candidate", "candidates"), columns


def _with_network_names(row: Any, network: str, names: tuple[str, ...]) -> Any:
    """Return a pair of plain labels as a pair of `(network, label)`, and any other row as it is."""

    def names_its_network(end: Any) -> bool:
        return isinstance(end, tuple | list) and len(end) == 2 and end[0] in names

    if not isinstance(row, tuple | list) or len(row) != 2 or all(map(names_its_network, row)):
        return row
    return tuple((network, end) for end in row)


# --------------------------------------------------------------------------------------------------
# Heuristics that choose many pairs at once
# --------------------------------------------------------------------------------------------------


Heuristics = dict[str, tuple[Array, Array]]
"""For each heuristic's name, two scores for every node, by number.

The first is its score as a sender, which needs somewhere to shed load. The second is its score as
a receiver, which can take load on.
"""


def _degrees(draw: Draw) -> Array:
    return np.concatenate([topology.degree for topology in draw.topologies])


def rules_of_thumb(draw: Draw) -> Heuristics:
    """Return the heuristics that serve as baselines. Equal scores make a random choice."""
    degree = _degrees(draw)
    return {
        "random": (0 * degree, 0 * degree),
        "high degree": (degree, degree),
        "low degree": (-degree, -degree),
        "high to low degree": (degree, -degree),
    }


def _sum_node_scores(draw: Draw, cascades: Cascades) -> Array:
    """Return three scores for each node, summed over the cascades, with the shape (3, nodes).

    The first two divide each cascade's loss among the failed nodes: by the further failures that
    each caused, and by the marginal value of capacity on it. The third is the node's earliness,
    which is 1 for the first failure after the attack and falls with each later one.

    The *loss* is how much worse the measure is than in the intact system. The *marginal value*
    estimates the failures that one more unit of capacity on the node would prevent. `attribute`
    lists the failed nodes in order of failure, and `first_step=0` makes it trace the attacked ones
    too. A node's `impact` counts its own failure, hence the − 1.
    """
    free = free_spaces(draw)
    sums = np.zeros((3, len(free)))
    for cascade, loss in cascades:
        attribution = attribute(cascade, free, first_step=0)
        for row, values in enumerate([attribution.impact - 1, attribution.marginal_value]):
            if values.any():
                sums[row, attribution.node] += loss * values / values.sum()
        failed_in_cascade = attribution.node[~attribution.attacked]
        sums[2, failed_in_cascade] += 1 - np.arange(len(failed_in_cascade)) / len(free)
    return sums


def learn(evaluator: Evaluator, system: System, share: float, seed: Seed) -> Heuristics:
    """Return two heuristics, learnt from cascades that take a `share` of the effort left.

    One takes as senders the nodes whose failure does most damage for each edge or link that they
    have. The other takes those on which more capacity would help most.
    """
    critical = CriticalIntensity.find(evaluator, system, seed.child(0))
    intensities = critical.around(evaluator.cascades_for(share), seed)
    (outcomes,) = evaluator.run([Batch(system, seed.child(1), intensities)], _sum_node_scores)
    impact, marginal_value, earliness = np.sum(outcomes.readings, axis=0)
    draw = draw_of(system)
    links = link_rows(draw.links, dict(enumerate(draw.start.tolist())))
    ways_out = 1 + _degrees(draw) + np.bincount(links.ravel(), minlength=len(impact))
    # A good receiver has free space, and seldom fails early. The cap keeps unlimited nodes finite.
    capped_free_space = np.minimum(free_spaces(draw), loads(draw).sum() or 1)
    room = capped_free_space * (1 - earliness / len(intensities))
    return {"impact": (impact / ways_out, room), "marginal value": (marginal_value, room)}


def ranked_pairs(
    pool: Candidates,
    sender_scores: Array,
    receiver_scores: Array,
    settled: Array,
    count: int,
    rng: np.random.Generator,
) -> Iterator[list[int]]:
    """Yield new pairs, from the best down, by the sum of the ranks of their sender and receiver.

    This is a greedy matching, repeated: a node comes again only when no pair of unused nodes is
    left.
    """
    sender_scores, receiver_scores = _ranks(sender_scores, rng), _ranks(receiver_scores, rng)
    pairs = pool.shortlist(sender_scores, receiver_scores, count - len(settled), settled, rng)
    merit = sender_scores[pairs[:, 0]] + receiver_scores[pairs[:, 1]]
    backward = sender_scores[pairs[:, 1]] + receiver_scores[pairs[:, 0]]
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
    """Return the rank of each value, from 0 for the lowest, with ties in random order."""
    ranks = np.empty(len(values))
    ranks[np.lexsort((rng.random(len(values)), values))] = np.arange(len(values))
    return ranks


def try_pairs(budget: Budget, pool: Candidates, pairs: Array) -> Proposal | None:
    """Return the proposal with these pairs, or None if they do not fit.

    Pairs do not fit if a flow takes the new routes so much that a node is over capacity before any
    attack. Each flow that is solved to find that out costs as much as a cascade.
    """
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
    """Return the proposal of `settled` and the first ranked pairs that fit, `count` in all.

    The pairs are tried all at once, and then in runs that double while they fit and are halved if
    not. The answer is None if too many do not fit, and `OutOfEffort` is raised if the budget ends
    first.
    """
    # Take extra pairs to replace misfits, which only a flow can cause: one for each pair of the
    # plan, and `most_misfits` more.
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
# Choosing among plans
# --------------------------------------------------------------------------------------------------


def successive_halving(
    evaluator: Evaluator, proposals: Sequence[Proposal], share: float, seed: Seed
) -> Iterator[Proposal]:
    """Find the best proposal by successive halving, and yield the leader after each round.

    In each round, all remaining proposals meet the same attacks, and the worse half by total harm
    drops out. So few cascades are spent on those that are far behind. A tie goes to the earlier
    proposal. All rounds together take a `share` of the effort that is left.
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
