"""The pairs of nodes that may be joined: all that could matter, or those that the user lists."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from topocascade._support.checks import counted
from topocascade._support.seeds import Seed
from topocascade._support.types import Array
from topocascade.graphs.convert import is_instance
from topocascade.graphs.headers import find_link_sides
from topocascade.model.additions import with_pairs
from topocascade.model.dependencies import dependent_nodes, link_rows
from topocascade.model.draw import Draw, draw_of
from topocascade.model.link_rules.nearby import Nearby
from topocascade.model.link_rules.rule import LinkRule
from topocascade.model.links import parse_pairs
from topocascade.model.system import System
from topocascade.search.planning.links.obstacles import obstacle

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
        if given is None or isinstance(given, LinkRule):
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


def _by_rule(draw: Draw, rule: LinkRule, blocks: list[tuple[int, int]], seed: Seed) -> Array:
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
