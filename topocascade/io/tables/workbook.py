"""A sheet of an Excel workbook as CSV text, so that every table takes one path."""

import csv
import io
import itertools
import zipfile
import zlib
from typing import Any
from xml.etree.ElementTree import ParseError

from topocascade._support.checks import listing, suggest
from topocascade.io.source import FREE_ITEMS, Source
from topocascade.io.tables import columns
from topocascade.io.tables.cells import clean, evident_decimal


def sheet_as_csv(source: Source, usual_name: str | None) -> tuple[str, str]:
    """One sheet with a line for each row, and the decimal mark of its numbers."""
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the declared size is often wrong
        return _as_csv(source, _choose(source, book, usual_name))
    except (KeyError, OSError, ParseError, zipfile.error, zlib.error) as error:
        raise source.error(f"the workbook is damaged ({error}). Save it again.") from None


def _as_csv(source: Source, sheet: Any) -> tuple[str, str]:
    rows = []
    allowance = FREE_ITEMS + len(source.data)
    for row in sheet.values:
        allowance -= len(row) + 1
        if allowance < 0:
            raise source.error("the sheet has far more cells than content. Save it as CSV.")
        rows.append(row)
    # Numbers that were stored as text keep the mark that they were typed with.
    typed = (clean(value) for row in rows for value in row if isinstance(value, str))
    decimal = source.options.get("decimal") or evident_decimal(typed) or "."
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_as_text(value, decimal) for value in row] for row in rows)
    return text.getvalue(), decimal


def _choose(source: Source, book: Any, usual_name: str | None) -> Any:
    """The sheet that was asked for, or the one with the usual name, or the only table."""
    wanted = source.options.get("sheet")
    position = columns.find(
        [sheet.title for sheet in book.worksheets], [wanted or usual_name or ""]
    )
    if position is not None:
        sheets = [book.worksheets[position]]
    elif wanted:
        raise source.error(f"it has no sheet {wanted!r}. {suggest(wanted, book.sheetnames)}")
    else:
        sheets = [sheet for sheet in book.worksheets if _has_columns(sheet)] or book.worksheets[:1]
    names = [sheet.title for sheet in sheets]
    if len(sheets) > 1:
        choose = source.layout_option("sheet", names[0])
        raise source.error(f"it has the sheets {listing(names)}. Choose one, as in {choose}.")
    source.note(f"read the sheet {names[0]!r} of {listing(book.sheetnames)}.")
    return sheets[0]


def _has_columns(sheet: Any) -> bool:
    """A sheet of notes has one cell to a row."""
    return any(len(row) - row.count(None) > 1 for row in itertools.islice(sheet.values, 1000))


def _as_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else repr(value).replace(".", decimal)
    return "" if value is None else " ".join(str(value).splitlines())
