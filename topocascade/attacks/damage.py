"""`Damage`, an attack on exactly the nodes and edges of a table, across networks.

A *part* is a node or an edge of one network. The table is read into `NamedParts` at once, and its
parts are looked up when the attack meets a *draw*, which is a system with nothing left to chance
(see `model/parts.py`). They then become *waves*, which hold the indices to remove in one network.

The rows may be divided into *cases*, such as several possible floods. Each trial then samples one
case, by inverting the cumulative probabilities. `base.py` documents the private hooks.

`SizelessAttack` is the base of the attacks that have no size, and supplies `on` and `step`.
`@stored` gives a class the name by which checkpoints record it.
"""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from topocascade._support.checks import counted, number, warn
from topocascade._support.seeds import ALL_NETWORKS
from topocascade._support.stored import stored
from topocascade._support.types import Array, set_fields
from topocascade._support.warning_classes import ReadingWarning
from topocascade.attacks.base import Occasion, SizelessAttack
from topocascade.attacks.named import networks_cut_by, remembered, waves_taking
from topocascade.attacks.waves import Wave
from topocascade.model.draw import Draw
from topocascade.model.parts import NamedParts, as_cell, locate_parts, read_parts
from topocascade.model.system import System

# Probabilities that add up to 1 on paper may exceed it by this much in floating point.
_ROUNDING = 1e-9


class _Case(NamedTuple):
    name: Hashable
    probability: float


@stored("damage")
@dataclass(frozen=True, eq=False, repr=False)
class Damage(SizelessAttack):
    """Fail exactly these nodes and cut exactly these edges, across networks.

    With `case`, the table holds several events, and each trial draws one of them. The order of the
    rows never changes a result.

    Args:
        parts: A table with the columns `network`, `node` and `other_end`, which is empty for a
            node. Columns go by their names, in any letter case. A list of `(network, node)` and
            `(network, node, other_end)` is as good. `network` may be left out where there is only
            one. A column `edge` may name edges by the ids that they had in the graph's file.
            A repair schedule or a table from `contingencies` will do: other columns, such as
            times, are ignored, and without `case` all rows fail at once. Columns such as `node_2`
            name further parts in the same row.
        case: The name of a column that divides the rows into cases.
        probability: The name of a column in which every row of a case holds the probability of
            that case. What is left of 1 is no damage. By default all cases are equally likely.
        on: The networks whose parts to take, and all by default. If it is one, the table need
            not name it.
        step: The step at which the damage strikes. A cascade starts at step 0.

    Raises:
        TypeError: If `parts` is neither a table nor a list of parts.
        ValueError: If a column or a cell is missing, the table can be read in two ways (as when
            a column `damaged` marks only some rows), or the probabilities differ within a case or
            add up to more than 1.

    >>> Damage([("power", 7), ("water", "mill", "quay")])
    Damage([('power', 7), ('water', 'mill', 'quay')])
    """

    parts: Any
    _: KW_ONLY
    case: str | None = None
    probability: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for argument, name in (("case", self.case), ("probability", self.probability)):
            if not isinstance(name, str | None):
                raise TypeError(f"{argument} is a {type(name).__name__}. Give a column's name.")
        if self.probability is not None and self.case is None:
            raise ValueError(
                "probability is that of a case, so give case= too, with the column that divides "
                "the rows into cases. For parts that fail independently, use Hazard."
            )
        columns = [name for name in (self.case, self.probability) if name is not None]
        named = read_parts("parts", self.parts, columns=columns)
        # In one fixed order, the same rows sample the same cases and resume the same checkpoint.
        names = [repr(named.key(index)) for index in range(len(named))]
        cases = [repr(case) for case in self._case_of_each(named)]
        order = sorted(range(len(named)), key=lambda index: (cases[index], names[index]))
        set_fields(self, parts=named.take(order))
        _warn_of_alike_names([case.name for case in self._cases])

    @property
    def _is_certain(self) -> bool:
        """Whether it needs no random number, which is so if the table has no cases."""
        return self.case is None

    def _networks_only_cut(self, system: System) -> list[str]:
        """Return the attacked networks if all parts are edges, to warn of harmless cuts."""
        return networks_cut_by(self.parts.within(self.on), self.on, system)

    def _case_of_each(self, named: NamedParts) -> list[Hashable]:
        """Return the name of each part's case, which is None if the table has no cases."""
        if self.case is None:
            return [None] * len(named)
        cases = [as_cell(cell) for cell in named.values[self.case]]
        if None in cases:
            raise ValueError(
                f"{named.where(cases.index(None))} has no {self.case!r}. Fill it in or drop "
                "the row."
            )
        return cases

    @cached_property
    def _cases(self) -> list[_Case]:
        """Each case with its probability. Without `case`, all rows form one case."""
        named, indices = self.parts, self._indices_by_case(self.parts)
        if self.probability is None:
            return [_Case(name, 1 / len(indices)) for name in indices]
        cases, cells = [], named.values[self.probability]
        for name, rows in indices.items():
            chances = [number(f"{named.where(i)}: the probability", cells[i], 0, 1) for i in rows]
            for index, chance in zip(rows, chances, strict=True):
                if not math.isclose(chance, chances[0]):
                    raise ValueError(
                        f"{named.where(index)} gives case {name!r} the probability {chance:g}, and "
                        f"row {named.rows[rows[0]]!r} gives it {chances[0]:g}. Every row holds "
                        "the probability of its whole case. For parts that fail independently, "
                        "use Hazard."
                    )
            # They agree up to rounding, and the largest does not depend on the order of the rows.
            cases.append(_Case(name, max(chances)))
        total = math.fsum(case.probability for case in cases)
        if total > 1 + _ROUNDING:
            raise ValueError(
                f"The probabilities of the {counted(len(cases), 'case')} add up to {total:.10g}. "
                "Each trial draws only one, so they may add up to 1 at most. If they are weights "
                "or rates, divide them by their sum."
            )
        return cases

    def _indices_by_case(self, named: NamedParts) -> dict[Hashable, list[int]]:
        """Return the indices of the parts in each case, by the case's name."""
        indices = defaultdict(list)
        for index, case in enumerate(self._case_of_each(named)):
            indices[case].append(index)
        return indices

    @cached_property
    def _cumulative_probability(self) -> Array:
        return np.cumsum([case.probability for case in self._cases])

    def _planned_waves(self, occasion: Occasion) -> list[Wave]:
        waves = remembered(self, occasion.draw, partial(self._waves_by_case, occasion.draw))
        case_index = 0
        if self.case is not None:
            # The case holds for all networks, so it has one random stream and not one for each.
            chance = occasion.stream(ALL_NETWORKS).generator().random()
            case_index = int(self._cumulative_probability.searchsorted(chance, side="right"))
        # An index past the last case stands for what is left of 1, which is no damage.
        return waves[case_index] if case_index < len(waves) else []

    def _waves_by_case(self, draw: Draw) -> list[list[Wave]]:
        """Return the waves of every case, so that a wrong row shows even if its case is rare."""
        named = self.parts.within(self.on)
        indices = self._indices_by_case(named)
        networks = dict(zip(draw.names, draw.topologies, strict=True))
        # Parallel edges are cut together, so each case (a group) that names one by its id must name
        # them all. `on` says where to look for the rows that name no network.
        parts = locate_parts(named, networks, on=self.on, groups=indices.values())
        return [
            waves_taking([parts[index] for index in indices.get(case.name, [])], draw, self.step)
            for case in self._cases
        ]


def _warn_of_alike_names(names: list[Hashable]) -> None:
    """Warn where a slip in typing may have split one case into two."""
    seen: dict[str, Hashable] = {}
    for name in names:
        plain = unicodedata.normalize("NFKC", str(name)).casefold().strip(" .")
        if seen.setdefault(plain, name) != name:
            warn(
                f"{seen[plain]!r} and {name!r} are taken for two cases. If they are one, spell "
                "them alike.",
                ReadingWarning,
            )
            return
