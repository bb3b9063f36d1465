"""The command `inspect`, which shows how a data file would be read.

Its flags are the options of the library's readers, and `io/inspection.py` does the work. Where the
report advises an option, `as_flag` spells it as a flag of this command.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from topocascade.cli.quoting import quoted


def inspect(
    file: Annotated[Path, Argument(help="A graph, table, grid, roads, feed or saved file.")],
    format: Annotated[
        str | None, Option(help="Overrules the guess: edgelist, matrix, adjlist, gml, ...")
    ] = None,
    nodes: Annotated[Path | None, Option(help="A table of node attributes.")] = None,
    node_id: Annotated[str | None, Option(help="Its column of ids.")] = None,
    label: Annotated[str | None, Option(help="The node attribute to use as labels.")] = None,
    source: Annotated[str | None, Option(help="The column of edges' first ends.")] = None,
    target: Annotated[str | None, Option(help="The column of their second ends.")] = None,
    directed: Annotated[bool | None, Option(help="Whether edges run one way.")] = None,
    layer: Annotated[str | None, Option(help="The column of their layers.")] = None,
    layer_names: Annotated[Path | None, Option(help="A table of the layers' names.")] = None,
    variable: Annotated[str | None, Option(help="A MATLAB file's matrix.")] = None,
    ids: Annotated[
        list[str] | None, Option(help="Read a plain table, with this column of ids; repeatable.")
    ] = None,
    encoding: Annotated[str | None, Option(help="Such as cp1251.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark.")] = None,
    separator: Annotated[str | None, Option(help="The character between cells.")] = None,
    header: Annotated[bool | None, Option(help="Whether the first row holds names.")] = None,
    skip_lines: Annotated[int | None, Option(help="The lines above the table.")] = None,
    comment: Annotated[str | None, Option(help="The characters that start a comment.")] = None,
    sheet: Annotated[str | None, Option(help="A workbook's sheet.")] = None,
    replace: Annotated[
        list[str] | None, Option(metavar="TEXT=NUMBER", help="What a text stands for; repeatable.")
    ] = None,
    flow: Annotated[Path | None, Option(help="A TNTP network's flow file.")] = None,
    date: Annotated[str | None, Option(help="A transit feed's day, as 2031-05-24.")] = None,
    start: Annotated[str | None, Option(help="The start of its time window, as 07:00.")] = None,
    end: Annotated[str | None, Option(help="The end of its time window.")] = None,
) -> None:
    """Show what the readers find in a file, and each doubt that they have.

    A column is given by its name, or by its position from 0.
    """
    from topocascade.io.inspection import inspect_file

    report = inspect_file(
        file,
        spelling=as_flag,
        format=format,
        nodes=nodes,
        node_id=_column(node_id),
        label=label,
        source=_column(source),
        target=_column(target),
        directed=directed,
        layer=_column(layer),
        layer_names=layer_names,
        variable=variable,
        ids=ids or (),
        encoding=encoding,
        decimal=decimal,
        separator=separator,
        header=header,
        skip_lines=skip_lines,
        comment=comment,
        sheet=sheet,
        replace=dict(map(_replacement, replace)) if replace else None,
        flow=flow,
        date=date,
        start=start,
        end=end,
    )
    typer.echo(str(report))


def as_flag(name: str, value: Any) -> str:
    """Return a reader's option as a flag of this command. The value `...` gives the flag alone.

    >>> as_flag("header", False), as_flag("node_id", ...), as_flag("replace", {"n.a.": None})
    ('--no-header', '--node-id', '--replace=n.a.=nan')
    """
    flag = name.replace("_", "-")
    if value is ... or value is True:
        return f"--{flag}"
    if value is False:
        return f"--no-{flag}"
    if isinstance(value, Mapping):
        ((text, number),) = value.items()
        value = f"{text}={math.nan if number is None else number}"
    return f"--{flag}={quoted(str(value))}"


def _column(given: str | None) -> str | int | None:
    """Return a column's position if the text is a number, and else its name."""
    return int(given) if given is not None and given.isdecimal() else given


def _replacement(given: str) -> tuple[str, float]:
    """Return the text and the number in a value of `--replace`, such as `n.a.=0`."""
    try:
        text, number = given.rsplit("=", 1)
        return text, float(number)
    except ValueError:
        raise typer.BadParameter(f"--replace is {given!r}. Give TEXT=NUMBER or TEXT=nan") from None
