"""`restore`, which schedules the repair of an attack's damage, and its result `Restoration`.

The damage is the set of *parts*, nodes and edges, that the attack itself takes from one *draw* of
the system, in which nothing is left to chance. Whatever failed in the cascade comes back by itself
once its cause is repaired. Crews work through the parts in an order, and the *loss* of that order
is the service missed over time.

This module checks the user's crews, durations and order against the damage, and builds the tables
of the result. `repair_orders.py` computes the losses, and searches for the best order.

An attack strikes in *waves*, each on one network at one step of the cascade. The parts of all waves
are broken when the repair starts, at time 0. `search.trial` holds the draw, and runs cascades on
it. Effort is counted in cascades (see `budget.py`).
"""

from __future__ import annotations

import html
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

import numpy as np

from topocascade._support.checks import (
    counted,
    error_subject,
    listing,
    number,
    suggest,
    warn,
    whole_number,
)
from topocascade._support.seeds import TESTING, Seed
from topocascade._support.threads import thread_limit
from topocascade._support.types import Array, RngLike
from topocascade._support.warning_classes import ReadingWarning
from topocascade.attacks.base import AttackLike, how_many
from topocascade.attacks.resolving import parse_attack
from topocascade.engine.policy import AnyStrategy
from topocascade.graphs.edges import edges_of_records
from topocascade.graphs.names import display_names
from topocascade.graphs.topology import Topology
from topocascade.measures.base import MeasureLike
from topocascade.measures.catalogue import as_measure, carry, check_columns
from topocascade.measures.counts import warn_if_blind_to_cuts
from topocascade.model import values
from topocascade.model.distributions import Distribution
from topocascade.model.draw import Draw
from topocascade.model.part_values import PartValues, is_by_part, read_values
from topocascade.model.parts import Networks, Part, locate_parts, part_key, read_parts
from topocascade.model.system import System, SystemLike, as_system, network_index
from topocascade.model.values import ValueRows, read_rows, warn_if_order_is_in_doubt
from topocascade.running.job import check_setting
from topocascade.running.runner import Runner
from topocascade.search.budget import Budget, Search
from topocascade.search.repair_orders import (
    Crews,
    DamagedPart,
    OrderSearch,
    RepairProblem,
    ScoredOrder,
    damaged_parts,
    default_effort,
)
from topocascade.strategies.fixed import DEFAULT_STRATEGY

if TYPE_CHECKING:
    import pandas as pd


_ROWS_SHOWN = 5

Outcome = TypeVar("Outcome")


class _ByBaseline(dict[str, Outcome]):
    """A dict by baseline, whose KeyError says why a baseline is not there."""

    def __init__(self, outcomes: Mapping[str, Outcome], reasons: Mapping[str, str]) -> None:
        super().__init__(outcomes)
        self._reasons = reasons

    def __missing__(self, name: str) -> NoReturn:
        if name in self._reasons:
            raise KeyError(f"The baseline {name!r} was not computed, since {self._reasons[name]}")
        raise KeyError(f"There is no baseline {name!r}. {suggest(name, self._reasons)}")


@dataclass(frozen=True, eq=False, repr=False)
class Restoration:
    """What `restore` returns.

    Attributes:
        system: The system as it was drawn.
        measure: The name of the measure.
        intact: Its value with nothing broken.
        schedule: A row for each damaged part, in order of start: `network`, `node`, `other_end`
            (None for a node), `crew` (numbered from 1 through all networks), `start`, `end` and
            `name`.
        curve: `time` and the measure, which holds from that time until the next.
        loss: The integral over time of how far the measure is worse than `intact`.
        baselines: The loss of repair in `"random"` order, by `"degree"`, and `"greedy"`.
            These are one random order, the highest degree first (an edge has the mean of its
            ends'), and always the part that gains most per unit of repair time.
            One that the effort did not allow is left out, and asking for it says so.
        baseline_curves: Their curves.
        notes: What a reader should know, such as what the effort did not allow.
    """

    system: System
    measure: str
    intact: float
    schedule: pd.DataFrame
    curve: pd.DataFrame
    loss: float
    baselines: dict[str, float]
    baseline_curves: dict[str, pd.DataFrame]
    notes: tuple[str, ...]
    _shares: str = ""  # the share served of each demand before any repair, in words

    def __repr__(self) -> str:
        parts, (time, value) = counted(len(self.schedule), "part"), self.curve.to_numpy().T
        others = "".join(f"; {name} {loss:.4g}" for name, loss in self.baselines.items())
        lines = [
            f"Restoration of {parts} by time {time[-1]:g}: "
            f"{self.measure} from {value[0]:.4g} to {self.intact:.4g}",
            *([f"Before any repair: {self._shares}"] if self._shares else []),
            f"Loss {self.loss:.4g}{others}",
            *self.notes,
        ]
        if len(self.schedule):
            first = self.schedule[["network", "name", "crew", "start", "end"]].head(_ROWS_SHOWN)
            lines.append(first.to_string(index=False, float_format="{:g}".format))
        if len(self.schedule) > _ROWS_SHOWN:
            lines.append(f"… and {len(self.schedule) - _ROWS_SHOWN:,} more in .schedule")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def restore(
    system: SystemLike,
    attack: AttackLike,
    strategy: AnyStrategy = DEFAULT_STRATEGY,
    *,
    crews: int | Mapping[str, int] = 1,
    duration: Any = 1,
    order: Any = None,
    measure: MeasureLike = "served",
    effort: int | None = None,
    rng: RngLike = None,
    progress: bool | None = None,
    workers: int | None = None,
    executor: Any = None,
) -> Restoration:
    """Draw an attack's damage once, and schedule its repair so that little service is lost.

    The damage is what the attack itself takes. At any time, the system is in the state in which
    the parts that are still broken would leave it. Each free crew starts the next part in the
    order. Up to 8 parts, or 16 with one crew, the best of all orders is found if the effort allows
    a cascade for every set of them. Otherwise greedy orders are improved by local search.
    Ctrl-C returns the best order found so far.

    Args:
        system: The networks. Its random parts are drawn once.
        attack: An attack with a fixed size, or a list. It removes the same parts as in `simulate`
            with the same `rng`. A part that an attack at a later step names, or that a later
            hazard hits, is damaged even if the cascade has failed it by then.
        strategy: What chooses the coupling. By default `SBD`, which shares a failed node's load
            among the networks in proportion to their surviving nodes.
        crews: The number of crews for all networks, or a dict of each network's own.
        duration: How long a repair takes: a number, a distribution, the name of an attribute of
            the nodes and edges, a dict or Series by part, or a dict of those by network; or a
            table of parts with one column of numbers, or with one called `duration`. A part's own
            value comes before its network's. Parallel edges take the longest of their durations.
        order: An order to score, in place of a search: `(network, node)` for each damaged node
            and `(network, node, other_end)` for each edge, or a table of parts, such as a
            `schedule`, whose rows are in that order.
        measure: A built-in name, a function of a result, or a `Measure`.
        effort: The most cascades to run, though one order is always scored in full. By
            default from 3,000 to 20,000, with fewer for large systems and flows. Many parts of a
            small system get up to 400,000, if its cascades can run in compiled batches.
        rng: A seed or a NumPy generator. One seed gives one answer, wherever it runs.
        progress: Whether to show a bar. By default, on long work unless output is piped.
        workers: The number of threads. By default, all cores that the process may use.
        executor: In place of threads: a Dask `Client` or any `concurrent.futures.Executor`.

    Returns:
        The schedule, the measure over time, and the loss beside that of three baselines. A
            searched order is never worse than they are.

    Raises:
        ValueError: If a duration is negative or missing, a damaged network has no crew, a key
            could be read in two ways, or `order` leaves out a damaged part or names another.

    >>> import topocascade as tc
    >>> pipe = tc.Network(tc.lattice(4), connected=[0])
    >>> repair = tc.restore(pipe, tc.NodeAttack([3, 1]))
    >>> repair.schedule.node.tolist(), repair.curve.served.tolist(), repair.loss
    ([1, 3], [0.25, 0.75, 1.0], 1.0)
    """
    system, measure = as_system(system), as_measure(measure)
    check_columns(["time", measure.name])
    # `swept=False` requires a size. The next two lines refuse what a simulation cannot run, and
    # warn if the measure would not notice the loss of edges.
    attacks = parse_attack(attack, system, swept=False)
    check_setting(system, attacks, [strategy], "simulation")
    warn_if_blind_to_cuts(system, attacks, [measure])
    runner = Runner.of(rng, progress, workers, executor)
    search = Search(system, runner, effort, default_effort)
    trial = search.trial
    # What a later wave takes can depend on what is left by then, so this needs a cascade.
    with thread_limit(runner.workers):
        parts = damaged_parts(trial.trace(trial.waves(attacks), strategy))
    # `TESTING` only names a stream of random numbers, which the search does not use otherwise.
    workforce = parse_crews(crews, duration, parts, trial.draw, search.seed(TESTING))
    given = None if order is None else parse_order(order, parts, trial.draw)
    problem = RepairProblem(strategy, measure, parts, workforce)
    # `Outages` runs the cascades of sets of broken parts, and building one costs no effort. If it
    # can run many at a time in compiled code, the default effort is raised.
    if effort is None and problem.outages(trial, search).runs_in_batches:
        search.effort = default_effort(trial.draw, len(parts))
    with search:
        order_search = OrderSearch(search, problem)
        # Ctrl-C ends this block with a warning, once there is an order to report.
        with search.interruptible(lambda: order_search.best is not None):
            order_search.run(given)
    return _report(order_search)


def _report(order_search: OrderSearch) -> Restoration:
    """Return the best order and the baselines of a finished search as a `Restoration`."""
    import pandas as pd

    assert order_search.best is not None
    problem, search = order_search.problem, order_search.search

    def curve(scored: ScoredOrder) -> pd.DataFrame:
        table = pd.DataFrame(scored.curve, columns=["time", problem.measure.name])
        # Attach the measure to the table, so that the table keeps what its column means.
        carry(table, {problem.measure.name: problem.measure})
        return table

    notes = list(order_search.notes)
    if search.skipped:
        notes.append(f"The effort did not allow {', '.join(search.skipped)}.")
    if search.interrupted:
        notes.append("The search was interrupted.")
    losses = {name: scored.loss for name, scored in order_search.baselines.items()}
    curves = {name: curve(scored) for name, scored in order_search.baselines.items()}
    reasons = order_search.why_baselines_are_missing()
    all_broken = 2 ** len(problem.parts) - 1  # a set of parts has one bit for each
    return Restoration(
        system=search.trial.system,
        measure=problem.measure.name,
        intact=order_search.best.curve[-1][1],
        schedule=_schedule(order_search.best.order, problem, search.trial.draw),
        curve=curve(order_search.best),
        loss=order_search.best.loss,
        baselines=_ByBaseline(losses, reasons),
        baseline_curves=_ByBaseline(curves, reasons),
        notes=tuple(notes),
        # This one cascade is not charged, so it needs no budget.
        _shares=problem.outages(search.trial, Budget(0)).shares_in_words(all_broken),
    )


def _schedule(order: Sequence[int], problem: RepairProblem, draw: Draw) -> pd.DataFrame:
    """Return the table of who repairs which part and when, in order of start."""
    import pandas as pd

    crews, names = problem.crews, [display_names(topology) for topology in draw.topologies]
    repairs = sorted(crews.schedule(order), key=lambda repair: repair.start)
    parts = [problem.parts[repair.part] for repair in repairs]
    keys = [(*part.key(draw), None) for part in parts]  # None is a node's `other_end`
    # The number of each team's first crew, counting from 1 through all teams.
    first_crew = np.cumsum([1, *crews.sizes])
    return pd.DataFrame(
        {
            "network": [key[0] for key in keys],
            "node": pd.Series([key[1] for key in keys], dtype=object).infer_objects(),
            "other_end": pd.Series([key[2] for key in keys], dtype=object),
            "crew": [first_crew[crews.teams[repair.part]] + repair.crew for repair in repairs],
            "start": [repair.start for repair in repairs],
            "end": [repair.end for repair in repairs],
            "name": [
                " – ".join(names[part.network][end] for end in part.ends(draw)) for part in parts
            ],
        }
    )


# --------------------------------------------------------------------------------------------------
# Reading the crews, the durations and a given order
# --------------------------------------------------------------------------------------------------


def parse_crews(
    crews: Any, duration: Any, parts: Sequence[DamagedPart], draw: Draw, seed: Seed
) -> Crews:
    """Return the crews of each team, and which team repairs each damaged part in what time.

    A *team* is a group of crews that share their parts. One number of crews makes one team for
    everything, and a dict makes a team for each network. `Crews` takes each part's duration, each
    part's team, and each team's size. `seed` is for random durations.

    A team's size is capped at the number of damaged parts, since further crews would stay idle. The
    schedule numbers only the crews within that cap.
    """
    durations = _durations(duration, [damaged.part for damaged in parts], _networks(draw), seed)
    if not isinstance(crews, Mapping):
        size = whole_number("crews", crews, 1)
        return Crews(durations, [0] * len(parts), [min(size, len(parts))])
    sizes = [0] * len(draw.names)
    for name, size in crews.items():
        sizes[network_index(draw.names, name)] = whole_number(f"crews of {name!r}", size)
    for part in parts:
        if not sizes[part.network]:
            raise ValueError(
                f"Network {draw.names[part.network]!r} is damaged, as at {part.key(draw)!r}, and "
                "has no crew. Give it one in crews=, or give one number for all networks."
            )
    teams = [part.network for part in parts]
    return Crews(durations, teams, [min(size, len(parts)) for size in sizes])


def _networks(draw: Draw) -> Networks:
    return dict(zip(draw.names, draw.topologies, strict=True))


def _durations(duration: Any, parts: Sequence[Part], networks: Networks, seed: Seed) -> list[float]:
    """Return each part's duration: its own if it has one, and else that of its network.

    Parallel edges come back together, so the longest of their durations holds.
    """
    # `given.own` lists each part's own values, `given.by_network` has those for whole networks by
    # index, and `given.unknown` the keys that name nothing. `resolved` caches the durations of all
    # nodes, or all edges, of a network. A candidate is a value with its place for an error message.
    given = _read_durations(duration, parts, networks)
    resolved: dict[tuple[int, str], ValueRows] = {}
    durations = []
    for part in parts:
        key = part_key(part, networks)
        if part in given.own:
            # `in_row` returns the words that tell in which row of a table a value stands.
            candidates = [(value, given.in_row(part, i)) for i, value in enumerate(given.own[part])]
        elif part.network in given.by_network:
            kind = part.network, part.of
            if kind not in resolved:
                with error_subject(f"Network {key[0]!r}"):
                    resolved[kind] = _durations_in_network(
                        given.by_network[part.network],
                        part.of,
                        list(networks.values())[part.network],
                        seed.child(part.network, int(part.of == "edges")),
                    )
            rows = resolved[kind]
            candidates = [(value, "") for value in rows.values[rows.positions == part.position]]
        else:
            unknown = f" These keys name nothing: {listing(given.unknown, 5)}."
            raise ValueError(
                f"duration has no value for the damaged part {key!r}. Add one for it or for its "
                f"network.{unknown if given.unknown else ''}"
            )
        durations.append(
            max(number(f"The duration of {key!r}{where}", value) for value, where in candidates)
        )
    # `resolved` is not empty if some part got its network's duration. Otherwise every part has its
    # own, and unknown keys do no harm.
    if resolved and given.unknown:
        warn(
            f"duration has keys that name no network, node or edge: {listing(given.unknown, 5)}. "
            "A part that one of them was meant for gets the duration of its network.",
            ReadingWarning,
        )
    return durations


def _read_durations(duration: Any, parts: Sequence[Part], networks: Networks) -> PartValues:
    """Return the user's `duration`, sorted into values for single parts and for whole networks."""
    if not is_by_part(duration):
        duration = values.parse("duration", duration)
        if isinstance(duration, float):
            number("duration", duration)
        return PartValues({}, dict.fromkeys(range(len(networks)), duration), [])
    # A key such as "A" could name a network or a node, which matters only if that node is damaged.
    # So `among` holds the damaged parts, except a node "A" that is the only damage in network "A",
    # for which both readings agree. Its key ("A", "A") has just one distinct entry.
    damage_in = Counter(part.network for part in parts)
    among = {
        part
        for part in parts
        if damage_in[part.network] > 1 or len(set(part_key(part, networks))) > 1
    }
    return read_values("duration", duration, networks, among=among)


def _durations_in_network(given: Any, of: str, topology: Topology, seed: Seed) -> ValueRows:
    """Return the durations of all the nodes, or of all the edges, of one network."""
    given = values.parse("duration", given)
    durations: Array
    if isinstance(given, Distribution):
        durations = given.sample(how_many(of, topology), rng=seed.generator())
    elif of == "nodes":
        durations = values.resolve("duration", given, topology)
    else:
        # Parallel edges may each have a value, so edges are read row by row. The warning is about
        # the order of an array of values, and not the order of repair.
        warn_if_order_is_in_doubt("duration", given, topology)
        return read_rows("duration", given, topology)
    return ValueRows(np.arange(len(durations)), durations)


def parse_order(order: Any, parts: Sequence[DamagedPart], draw: Draw) -> list[int]:
    """Return the indices of the damaged parts, in the order in which a table or list names them."""
    networks, named = _networks(draw), read_parts("order", order)
    index_of = {damaged.part: index for index, damaged in enumerate(parts)}
    mentions: Counter[Part] = Counter()
    for place, part in enumerate(locate_parts(named, networks)):
        naming = f"{named.where(place)} names {part_key(part, networks)!r}"
        if part not in index_of:
            keys = [damaged.key(draw) for damaged in parts]
            hint = suggest(part_key(part, networks), keys) if parts else "Nothing is."
            raise ValueError(
                f"{naming}, which is not damaged. {hint} A random attack damages the same parts "
                "again only with the same rng."
            )
        mentions[part] += 1
        if mentions[part] > 1 and mentions[part] > _rows_of(part, draw):
            raise ValueError(f"{naming} twice. Name each damaged part once.")
    if missing := [damaged.key(draw) for damaged in parts if damaged.part not in mentions]:
        raise ValueError(
            f"order leaves out {counted(len(missing), 'damaged part')}: {listing(missing, 5)}. "
            "Name them all."
        )
    # A Counter keeps its keys in order of first mention.
    return [index_of[part] for part in mentions]


def _rows_of(part: Part, draw: Draw) -> int:
    """Return how many rows of a table a part may take: one for each of its parallel edges."""
    if part.of == "nodes":
        return 1
    return int(np.count_nonzero(edges_of_records(draw.topologies[part.network]) == part.position))
