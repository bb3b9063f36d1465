"""The values that colours and sizes show on a map, and the caption of a cascade's step.

`quantity` turns whatever a user gives as `color=` or `size=` into a `Quantity`: a number for each
part of the scene, with its colour scale and title. A *part* is a node, or an edge that has a value
to show (see `scene.py`). Arrays have an entry for each part: first the nodes, and then those edges.
A node may itself stand for a power line or a road. A *link* joins nodes of two networks.

Beside its value each part has a *weight*, which says how much it matters. A high load, an early
failure and a first rank all weigh much. The heaviest parts are drawn darkest, largest and on top,
and are the first to be named.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize, to_rgba
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter, StrMethodFormatter

from topocascade._support.checks import counted, suggest
from topocascade._support.types import Array
from topocascade.model.links import COLUMNS as LINK_COLUMNS
from topocascade.plot.scene import SERVICE, Scene, linked_in_rows, numbers_of, parts_in_rows
from topocascade.plot.tables import as_ranking, percent_text, rank_texts, ranking_columns, title_of
from topocascade.results.export import name_of_service
from topocascade.results.result import each_share_in_words

PLAIN = "#a9b3ba"
"""The colour of a node without a value, such as one that is alive."""

# The scale of load over capacity ends here at most, so that one outlier does not flatten the rest.
_MOST_LOADING_ON_THE_SCALE = 2
# Columns of `Risk.nodes`, in which "hit" means failed in the attack itself. The suffixes "_low" and
# "_high" mark the ends of a confidence interval.
_PROBABILITIES = {"failed": "failing", "hit": "being hit", "by_cascade": "failing by the cascade"}
_COLUMN_TITLES = {
    f"{column}{suffix}": f"Probability of {event}{end}"
    for column, event in _PROBABILITIES.items()
    for suffix, end in (("", ""), ("_low", ", at least"), ("_high", ", at most"))
} | {"start": "Start of repair", "end": "End of repair"}


def _dark_to_light(count: int = 256) -> Array:
    """Return RGBA colours from "inferno", without its ends, which look like black and white."""
    return np.asarray(colormaps["inferno"](np.linspace(0.12, 0.85, count)))


def _fade_towards_end(colours: Array) -> Array:
    """Return the colours paled towards the end, so that the many low ranks stand back."""
    # The share of white mixed in: none for the first five eighths, and then rising to 0.6.
    white = np.linspace(-1, 0.6, len(colours)).clip(0)[:, None]
    return np.asarray(colours * (1 - white) + white)


@dataclass(frozen=True, eq=False)
class Quantity:
    """A value for some of the parts. The one that matters most is the darkest and largest.

    Attributes:
        title: What the value is.
        values: For each part, the value or NaN.
        weight: How much each part matters, or NaN. It is from 0 to 1 for values within the colour
            scale, and is not clipped for those beyond its ends.
        scale: The colours of the values.
        without: What to call the nodes that have no value. If empty, the legend omits them.
        bar_options: Arguments for the colour bar.
        prefixes: A rank or an order of repair, such as "3. ", to put before a name, by part.
        new_links: Pairs of node indices, for links that a plan adds.
    """

    title: str
    values: Array
    weight: Array
    scale: ScalarMappable
    without: str = "No value"
    bar_options: dict[str, Any] = field(default_factory=dict)
    prefixes: Mapping[int, str] = field(default_factory=dict)
    new_links: Array | None = None

    @property
    def is_known(self) -> Array:
        return np.asarray(~np.isnan(self.values))

    def colours(self) -> Array:
        """Return an RGBA colour for each part. One without a value is grey."""
        colours = np.tile(to_rgba(PLAIN), (len(self.values), 1))
        if self.is_known.any():
            # Infinite values become huge ones, which get the colours at the ends of the scale.
            finite = np.nan_to_num(self.values[self.is_known], posinf=1e300, neginf=-1e300)
            colours[self.is_known] = self.scale.to_rgba(finite)
        return colours


def quantity(scene: Scene, argument: str, given: Any) -> Quantity:
    """Return what the user has given as `color=` or `size=`. `argument` says which, for errors.

    `given` is the name of a column or an attribute, a table, a dict or Series by node, or a number
    for each node in order.
    """
    if isinstance(given, str):
        return _quantity_by_name(scene, argument, given)
    if isinstance(given, pd.DataFrame):
        return _quantity_from_table(scene, given)
    if isinstance(given, Mapping | pd.Series):
        values = np.full(scene.n_parts, np.nan)
        keys = list(given.keys())
        amounts = _as_numbers(argument, [value for _, value in given.items()])
        # A key gives several parts' indices if several layers have that label.
        for amount, indices in zip(amounts, numbers_of(scene, argument, keys), strict=True):
            values[indices] = amount
        return _linear_quantity(title_of(getattr(given, "name", None) or "Value"), values)
    values = _as_numbers(argument, given)
    if values.shape != (scene.n_nodes,):
        raise ValueError(
            f"{argument} has {values.size:,} values for {scene.n_nodes:,} nodes. Give one for each "
            "node of each layer in turn, or a dict by label."
        )
    return _linear_quantity("Value", scene.pad_to_parts(values))


def failure_steps(scene: Scene, step: int | None = None) -> Quantity:
    """Return the step in which each part failed, leaving out those after `step`.

    The colour scale covers the whole cascade, so that it is the same in each frame of an animation.
    """
    failed_at = scene.columns["failed_at"]
    last = int(np.nanmax(failed_at, initial=0))
    # Each step has one colour, in a band that is centred on its number.
    scale = ScalarMappable(Normalize(-0.5, last + 0.5), ListedColormap(_dark_to_light(last + 1)))
    if step is not None:
        failed_at = np.where(failed_at <= step, failed_at, np.nan)
    ticks = MaxNLocator(6, integer=True, min_n_ticks=1)
    weight = 1 - failed_at / (last + 1)
    return Quantity("Step of failure", failed_at, weight, scale, "Alive", {"ticks": ticks})


def caption(scene: Scene, step: int) -> str:
    """Return a title that gives the state of the cascade after a step."""
    assert scene.result is not None
    last, is_gone = scene.result.n_steps, scene.columns["failed_at"] <= step
    alive, cut = np.sum(~is_gone & ~scene.is_edge), int(np.sum(is_gone & scene.is_edge))
    things = "lines" if scene.is_line.all() else "nodes"
    facts = [f"{alive:,} of {scene.n_nodes:,} {things} alive"]
    facts += [f"{counted(cut, 'edge')} cut"] if cut else []
    facts += [served] if step == last and (served := served_text(scene)) else []
    return f"Step {step:,} of {last:,}: {', '.join(facts)}"


def served_text(scene: Scene) -> str | None:
    """Return the share of demand served in the end as text, or None without flows or demands.

    It is not known for the steps before the last.
    """
    assert scene.result is not None
    networks = scene.result.system.networks.values()
    if all(network.flow is None and network.demand is None for network in networks):
        return None
    shares = each_share_in_words(scene.result)
    return f"{percent_text(scene.result.served)} served" + (f": {shares}" if shares else "")


def _quantity_by_name(scene: Scene, argument: str, name: str) -> Quantity:
    """Return the quantity with this name: a scene's column, a node attribute, or the degree."""
    columns = scene.columns
    if name == "failed_at" and name in columns:
        return failure_steps(scene)
    if name == "loading" and "load" in columns:
        with np.errstate(divide="ignore", invalid="ignore"):
            loading = np.where(columns["load"] == 0, 0, columns["load"] / columns["capacity"])
        top = float(np.clip(np.nanmax(loading), 1, _MOST_LOADING_ON_THE_SCALE))
        return _linear_quantity("Load / capacity", loading, top=top)
    if SERVICE in columns and name in (SERVICE, name_of_service(scene.topologies)):
        return _service(columns[SERVICE])
    if name == "order" and name in columns:
        return _order_of_repair(columns[name])
    if name in columns:
        return _linear_quantity(_COLUMN_TITLES.get(name) or title_of(name), columns[name])
    attributes = {key for topology in scene.topologies for key in topology.node_attributes}
    if name in attributes:
        parts = [t.node_attributes.get(name, [None] * t.n_nodes) for t in scene.topologies]
        values = [value for part in parts for value in part]
        return _linear_quantity(
            title_of(name), scene.pad_to_parts(_as_numbers(f"The attribute {name!r}", values))
        )
    if name == "degree":
        return _linear_quantity("Degree", scene.degree)
    if name in ("failed_at", "service", "loading", "load", "capacity"):
        is_outcome = name in ("failed_at", "service")
        needed = "a result" if is_outcome else "a system or a result with loads"
        raise ValueError(f"{argument}={name!r} needs {needed}. Draw that, or choose another value.")
    options = [
        *(name_of_service(scene.topologies) if name == SERVICE else name for name in columns),
        *(["loading"] if "load" in columns else []),
        "degree",
        *sorted(attributes, key=str),
    ]
    raise ValueError(f"{argument}={name!r} is not known. {suggest(name, options)}")


def _service(service: Array) -> Quantity:
    """Return the nodes' service as a quantity in which the least served weigh most."""
    scale = ScalarMappable(Normalize(0, 1), ListedColormap(_dark_to_light()))
    bar_options = {"format": PercentFormatter(1)}
    return Quantity("Share of demand met", service, 1 - service, scale, "", bar_options)


def _order_of_repair(order: Array) -> Quantity:
    """Return the order of repair as a quantity in which the first repair weighs most."""
    last = np.nanmax(order, initial=2)  # at least 2, so that the scale from 1 has a length
    return Quantity(
        "Order of repair",
        order,
        1 - (order - 1) / last,
        ScalarMappable(Normalize(1, last), ListedColormap(_dark_to_light())),
        "Undamaged",
        # The order counts from 1, so the tick at 0 is replaced by one at 1.
        {"ticks": np.union1d(1, MaxNLocator(5, integer=True).tick_values(0, last)[1:])},
        {int(part): f"{order[part]:.0f}. " for part in np.flatnonzero(~np.isnan(order))},
    )


def _as_numbers(what: str, given: Any) -> Array:
    try:
        return np.asarray(pd.Series(list(given), dtype=object).fillna(np.nan), dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{what} does not hold numbers. Give a number for each node.") from None


def _linear_quantity(
    title: str, values: Array, *, top: float | None = None, without: str = "No value"
) -> Quantity:
    """Return a quantity in which more weighs more, on a linear scale.

    The scale runs from 0, or from the least value if that is negative, up to `top` or the largest.
    """
    finite = values[np.isfinite(values)]
    low = finite.min(initial=0)
    high = top or finite.max(initial=low)
    if high == low:
        high = low + 1
    scale = ScalarMappable(Normalize(low, high), ListedColormap(_dark_to_light()[::-1]))
    weight = (values - low) / (high - low)
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10], integer=not top and (finite % 1 == 0).all())
    extend = "max" if (values > high).any() else "neither"
    return Quantity(title, values, weight, scale, without, {"extend": extend, "ticks": ticks})


def _quantity_from_table(scene: Scene, table: pd.DataFrame) -> Quantity:
    """Return what a table says of each part: the links or capacity added, or its rank in a screen.

    The columns tell four kinds of table apart:

    - Links that a plan adds have `LINK_COLUMNS`. A node's value is how many of them end at it.
    - Capacity that a plan adds has `added`, and no `failed`.
    - Parts that a plan protects have `gain`. One whose gain is not known is shown with 0.
    - A *screen*, the table of `contingencies`, has `failed`. Each row is a case in which some nodes
      or edges are attacked, and is *harmless* if no further node fails. A part gets the rank of its
      worst case, on a logarithmic scale, since the first few ranks matter most.
    """
    if set(LINK_COLUMNS) <= set(table):
        pairs = linked_in_rows(scene, table)
        count = np.bincount(pairs.ravel(), minlength=scene.n_parts).astype(float)
        ends = _linear_quantity(
            "Links added", np.where(count > 0, count, np.nan), without="No link added"
        )
        return replace(ends, new_links=pairs)
    # This refuses any other table, adds "rank" and "harmless" if missing, and sorts by rank.
    rows = as_ranking(table)
    if "node" not in rows:
        raise ValueError("The table has no column 'node', so it cannot be put on a map.")
    # Find the first row that names each part. A part that none names gets the index past the end.
    no_row = len(rows)
    first_row = np.full(scene.n_parts, no_row)
    row_indices, part_indices = parts_in_rows(scene, rows)  # one pair for each mention of a part
    np.minimum.at(first_row, part_indices, row_indices)

    def by_part(column: pd.Series) -> Array:
        """Return the value in each part's first row. `no_row` picks the appended NaN."""
        return np.take(np.append(column.to_numpy(dtype=float), np.nan), first_row)

    if "failed" not in rows and "added" not in rows:
        gains = by_part(rows["gain"].fillna(0))
        return _linear_quantity("Gain from protection", gains, without="Not chosen")
    if "failed" not in rows:
        return _linear_quantity("Capacity added", by_part(rows["added"]), without="Nothing added")
    rank = by_part(rows["rank"].mask(rows["harmless"]))
    last = np.nanmax(rank, initial=2)  # at least 2, so that the scale from 1 has a length
    scale = ScalarMappable(LogNorm(1, last), ListedColormap(_fade_towards_end(_dark_to_light())))
    ticks = LogLocator(subs=(1, 2, 3, 5) if last < 20 else (1, 3))
    if "other_end" in rows:  # A screen of edges, so the grey nodes need no explanation.
        without = ""
    else:
        is_every_node_listed = (first_row[: scene.n_nodes] != no_row).all()
        without = "Harmless" if is_every_node_listed else "Not ranked"
    texts = rank_texts(rows)
    # A table read back from CSV no longer says what it is ranked by, and several columns or none
    # may fit the order of its rows. The title names the column only if there is no doubt.
    possible_columns = ranking_columns(rows)
    ranking_column = possible_columns[0] if len(possible_columns) == 1 else None
    return Quantity(
        f"Rank by {title_of(ranking_column)[0].lower()}{title_of(ranking_column)[1:]}"
        if ranking_column
        else "Rank",
        rank,
        1 / np.sqrt(rank + 1e-9 * first_row),  # ties keep the table's order
        scale,
        without,
        {"ticks": ticks, "format": StrMethodFormatter("{x:,.0f}")},
        {int(n): f"{texts[first_row[n]]}. " for n in np.flatnonzero(~np.isnan(rank))},
    )
