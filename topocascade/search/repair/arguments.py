"""The `crews`, `duration` and `order` of `restore`, resolved against the damaged parts."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from topocascade._support.checks import (
    counted,
    error_subject,
    listing,
    number,
    suggest,
    whole_number,
)
from topocascade._support.seeds import Seed
from topocascade.attacks.attack import how_many, resolve_for
from topocascade.graphs.convert import is_instance
from topocascade.graphs.topology import find_nodes
from topocascade.model import values
from topocascade.model.draw import Draw
from topocascade.model.laws.distributions import Distribution
from topocascade.model.system import network_index
from topocascade.search.repair.damage import Part
from topocascade.search.repair.schedule import Crews

Key = tuple[Hashable, ...]


def parse_crews(crews: Any, duration: Any, parts: Sequence[Part], draw: Draw, seed: Seed) -> Crews:
    durations = _durations(values.parse("duration", duration), parts, draw, seed)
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


def _durations(given: Any, parts: Sequence[Part], draw: Draw, seed: Seed) -> list[float]:
    if isinstance(given, float):
        number("duration", given)
    resolved: dict[tuple[int, str], Any] = {}
    durations = []
    for part in parts:
        name, topology = draw.names[part.network], draw.topologies[part.network]
        own = given
        if isinstance(given, dict) and name in given:
            own = values.parse(f"duration of {name!r}", given[name])
        if isinstance(own, dict):
            duration = _look_up(own, part, draw)
        else:
            kind = part.network, part.of
            if kind not in resolved and isinstance(own, Distribution):
                rng = seed.child(part.network, int(part.of == "edges")).generator()
                resolved[kind] = own.sample(how_many(part.of, topology), rng=rng)
            elif kind not in resolved:
                with error_subject(f"Network {name!r}"):
                    resolved[kind] = resolve_for(part.of, "duration", own, topology)
            duration = resolved[kind][part.position]
        durations.append(number(f"The duration of {part.key(draw)!r}", duration))
    return durations


def _look_up(durations: Mapping[Any, Any], part: Part, draw: Draw) -> Any:
    """By the whole key, or by the label or pair of labels alone."""
    keys = _spellings(part, draw)
    for key in [*keys, *(key[1] if part.of == "nodes" else key[1:] for key in keys)]:
        if key in durations:
            return durations[key]
    # A scenario's keys are always text.
    name, text = keys[0][0], str(keys[0][1])
    means_another = text in draw.names or _exists((name, text), draw)
    if part.of == "nodes" and text in durations and not means_another:
        return durations[text]
    raise ValueError(
        f"duration has no value for the damaged part {keys[0]!r}. Add one for it or for its "
        f"network; its keys are {listing(durations, 5)}."
    )


def _spellings(part: Part, draw: Draw) -> list[Key]:
    """An undirected edge can be named from either end."""
    key = part.key(draw)
    if part.of == "nodes" or draw.topologies[part.network].directed:
        return [key]
    return [key, (key[0], key[2], key[1])]


def parse_order(order: Any, parts: Sequence[Part], draw: Draw) -> list[int]:
    """Each damaged part once, by its index."""
    index_of = {key: i for i, part in enumerate(parts) for key in _spellings(part, draw)}
    by_text = {_as_text(key): key for key in index_of}
    listed: dict[int, None] = {}
    for key in _keys(order):
        if key not in index_of and not _exists(key, draw):
            key = by_text.get(_as_text(key), key)
        if key not in index_of:
            hint = suggest(key, index_of) if parts else "Nothing is."
            raise ValueError(
                f"order names {key!r}, which is not damaged. {hint} A random attack damages the "
                "same parts again only with the same rng."
            )
        if index_of[key] in listed:
            raise ValueError(f"order names {key!r} twice. Name each damaged part once.")
        listed[index_of[key]] = None
    if missing := [part.key(draw) for i, part in enumerate(parts) if i not in listed]:
        raise ValueError(
            f"order leaves out {counted(len(missing), 'damaged part')}: {listing(missing, 5)}. "
            "Name them all."
        )
    return list(listed)


def _as_text(key: Key) -> tuple[str, ...]:
    """What a CSV file keeps of a part: `"1"` and `1` look alike, and `1.0` beside empty cells."""
    return tuple(str(int(x) if isinstance(x, float) and x.is_integer() else x) for x in key)


def _exists(key: Key, draw: Draw) -> bool:
    """Whether its network and labels are there as they are written."""
    if key[0] not in draw.names:
        return False
    return bool(find_nodes(draw.topologies[draw.names.index(key[0])], key[1:]).min() >= 0)


def _keys(order: Any) -> Iterable[Key]:
    import pandas as pd

    if is_instance(order, "pandas", "DataFrame"):
        if not {"network", "node"} <= set(order.columns):
            raise ValueError("As a table, order needs the columns network, node and other_end.")
        order = order.reindex(columns=["network", "node", "other_end"]).to_numpy(object).tolist()
    if isinstance(order, str) or not isinstance(order, Iterable):
        raise TypeError(f"order is {order!r}. Give a list of parts, or a table like a schedule.")
    for entry in order:
        if not (isinstance(entry, tuple | list) and len(entry) in (2, 3)):
            raise TypeError(
                f"order holds {entry!r}. Give (network, node) for a node, and "
                "(network, node, other_end) for an edge."
            )
        yield tuple(entry[:2] if pd.isna(entry[-1]) is True else entry)
