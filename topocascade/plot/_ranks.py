"""Tables of contingencies or of what a plan adds, read as rankings."""

import numpy as np
import pandas as pd

from topocascade.plot._tables import check_table

DIGITS = 9  # values that differ only beyond these are equal
_SHOWN_AS = {"surviving_fraction": "failed", "served": "unserved"}
_WANTED = "Give a table from contingencies, or the `added` of a plan."


def without_noise(values: pd.Series) -> pd.Series:
    """A column, rounded so that values which differ only by rounding error are equal.

    A measure may have any unit, so digits are counted from the column's largest value. The share
    not served is 1 less what is served, so its error is that of 1, however small it is itself.
    """
    largest = values[np.isfinite(values)].abs().max()
    if values.name == "unserved" or not largest > 0:
        return values.round(DIGITS)
    return values.astype(float).round(DIGITS - int(np.ceil(np.log10(largest))))


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """A table of contingencies or additions, first rank first, with `name`, `rank`, `harmless`."""
    if "source_network" in table:
        raise ValueError("Added links have no amounts to rank. plot.network_map(plan) draws them.")
    column = next((name for name in ("failed", "added") if name in table), None)
    if column is None or not ("name" in table or "node" in table):
        raise ValueError(f"The table has no names, or nothing to rank them by. {_WANTED}")
    check_table("table", table, "contingencies", numbers=[column])
    rows = table[table["added"] > 0].copy() if column == "added" else table.copy()
    # A CSV file gives back the name "NA" as missing.
    names = rows["name"].astype(object) if "name" in rows else rows["node"]
    rows["name"] = names.where(names.notna(), rows.get("node", "")).map(str)
    if "rank" not in rows:
        rows["rank"] = rows[column].rank(method="min", ascending=False)
    if "harmless" not in rows:
        rows["harmless"] = rows["failed"] <= 1 if column == "failed" else False
    if "served" in rows:
        rows["unserved"] = 1 - rows["served"]
    return rows.sort_values("rank", kind="stable").reset_index(drop=True)


def ranked_by(rows: pd.DataFrame) -> list[str]:
    """The column that shows what a screen is ranked by, for rows in the order of their ranks.

    A table that has lost its `attrs` gets every column that could explain that order.
    """
    if (own := rows.attrs.get("measure")) in rows:
        return [_SHOWN_AS.get(own, own)]
    # A screen has a column after `harmless` only for the measure that it is ranked by.
    further = rows.loc[:, "harmless":].select_dtypes("number")
    for name in further:
        if name not in ("rank", "unserved") and order_of(rows[name]):
            return [name]
    losses = [name for name in _SHOWN_AS.values() if name in rows]
    return [name for name in losses if order_of(-rows[name]) == "ascending"]


def order_of(values: pd.Series) -> str | None:
    """Whether values are `"ascending"` or `"descending"`, apart from rounding errors and NaN."""
    numbers = values.dropna().to_numpy(dtype=float)
    earlier, later = numbers[:-1], numbers[1:]
    scale = np.abs(numbers[np.isfinite(numbers)]).max(initial=0)
    are_equal = np.isclose(earlier, later, rtol=0, atol=10.0 ** (1 - DIGITS) * scale)
    if (are_equal | (earlier < later)).all():
        return "ascending"
    return "descending" if (are_equal | (earlier > later)).all() else None


def rank_texts(rows: pd.DataFrame) -> list[str]:
    """Each row's rank as it is written: `2`, `=3` in a tie, and nothing if it is harmless."""
    tied = rows["rank"].duplicated(keep=False)
    return [
        "" if harmless else f"{'=' if is_tied else ''}{rank:.0f}"
        for rank, is_tied, harmless in zip(rows["rank"], tied, rows["harmless"], strict=True)
    ]
