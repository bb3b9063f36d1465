"""The `crews`, `duration` and `order` of `restore`, resolved against the damaged parts."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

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
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade._support.warning_classes import ReadingWarning
from topocascade.attacks.attack import how_many
from topocascade.graphs.edges import edges_of_records
from topocascade.graphs.topology import Topology
from topocascade.model import edge_values, values
from topocascade.model.draw import Draw
from topocascade.model.laws.distributions import Distribution
from topocascade.model.parts import (
    Networks,
    Part,
    PartValues,
    is_by_part,
    locate_parts,
    part_key,
    read_parts,
    read_values,
)
from topocascade.model.system import network_index
from topocascade.search.repair.damage import DamagedPart
from topocascade.search.repair.schedule import Crews


def parse_crews(
    crews: Any, duration: Any, parts: Sequence[DamagedPart], draw: Draw, seed: Seed
) -> Crews:
    """Return the crews of each team, and which team repairs each damaged part in what time."""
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
    given = _read_durations(duration, parts, networks)
    resolved: dict[tuple[int, str], edge_values.ValueRows] = {}
    durations = []
    for part in parts:
        key = part_key(part, networks)
        if part in given.own:
            found = [(value, given.in_row(part, i)) for i, value in enumerate(given.own[part])]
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
            found = [(value, "") for value in rows.values[rows.positions == part.position]]
        else:
            unknown = f" These keys name nothing: {listing(given.unknown, 5)}."
            raise ValueError(
                f"duration has no value for the damaged part {key!r}. Add one for it or for its "
                f"network.{unknown if given.unknown else ''}"
            )
        durations.append(max(number(f"The duration of {key!r}{at}", value) for value, at in found))
    if resolved and given.unknown:
        warn(
            f"duration has keys that name no network, node or edge: {listing(given.unknown, 5)}. "
            "A part that one of them was meant for gets the duration of its network.",
            ReadingWarning,
        )
    return durations


def _read_durations(duration: Any, parts: Sequence[Part], networks: Networks) -> PartValues:
    if not is_by_part(duration):
        duration = values.parse("duration", duration)
        if isinstance(duration, float):
            number("duration", duration)
        return PartValues({}, dict.fromkeys(range(len(networks)), duration), [])
    # A node that bears its network's name, and is all the damage there, leaves nothing in doubt.
    damage_in = Counter(part.network for part in parts)
    among = {
        part
        for part in parts
        if damage_in[part.network] > 1 or len(set(part_key(part, networks))) > 1
    }
    return read_values("duration", duration, networks, among=among)


def _durations_in_network(
    given: Any, of: str, topology: Topology, seed: Seed
) -> edge_values.ValueRows:
    """Return the durations of all the nodes, or of all the edges, of one network."""
    given = values.parse("duration", given)
    durations: Array
    if isinstance(given, Distribution):
        durations = given.sample(how_many(of, topology), rng=seed.generator())
    elif of == "nodes":
        durations = values.resolve("duration", given, topology)
    else:
        edge_values.warn_if_order_is_in_doubt("duration", given, topology)
        return edge_values.read_rows("duration", given, topology)
    return edge_values.ValueRows(np.arange(len(durations)), durations)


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
    return [index_of[part] for part in mentions]


def _rows_of(part: Part, draw: Draw) -> int:
    """Return how many rows of a table a part may take: one for each of its parallel edges."""
    if part.of == "nodes":
        return 1
    return int(np.count_nonzero(edges_of_records(draw.topologies[part.network]) == part.position))
