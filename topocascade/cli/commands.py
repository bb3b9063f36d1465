"""The commands and their options. Each imports what it needs, so that `--help` is quick."""

import re
import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from topocascade import __version__

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"topocascade {__version__}")
        raise typer.Exit


@app.callback()
def root(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Cascading failures on interdependent networks. Start with: topocascade init"""


@app.command()
def init(path: Annotated[Path, Argument(help="The new file.")] = Path("scenario.toml")) -> None:
    """Write a commented scenario that runs as it is."""
    path = path / "scenario.toml" if path.is_dir() else path
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("xb") as file:
            file.write(resources.files("topocascade.cli").joinpath("scenario.toml").read_bytes())
    except FileExistsError:
        raise FileExistsError(f"{path} exists. Name another file: topocascade init NAME") from None
    typer.echo(f"Wrote {path}. Next: topocascade run {shlex.quote(str(path))} --out results")


@app.command()
def run(
    scenario: Annotated[Path, Argument(help="A scenario, or the run.json of a run to repeat.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for results.")] = Path("results"),
    workers: Annotated[
        int | None, Option(min=1, metavar="N", help="Threads to use. By default, all cores.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler, in place of threads.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the results that the folder holds.")
    ] = False,
) -> None:
    """Run a scenario, and write tables, figures and a record.

    After an interruption, the same command resumes it.
    """
    if workers is not None and scheduler is not None:
        raise typer.BadParameter("give --workers or --scheduler, not both")
    from topocascade.cli.running import run_scenario

    run_scenario(scenario, out, workers=workers, scheduler=scheduler, overwrite=overwrite)


@app.command()
def inspect(
    file: Annotated[Path, Argument(help="A graph, table, MATPOWER or TNTP file.")],
    nodes: Annotated[Path | None, Option(help="A table of node attributes.")] = None,
    node_id: Annotated[str | None, Option(help="Its column of ids.")] = None,
    source: Annotated[str | None, Option(help="The column of edges' first ends.")] = None,
    target: Annotated[str | None, Option(help="The column of their second ends.")] = None,
    layer: Annotated[str | None, Option(help="The column of their layers.")] = None,
    flow: Annotated[Path | None, Option(help="A TNTP network's flow file.")] = None,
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
) -> None:
    """Show what the readers find in a file.

    A column is given by its name, or by its position from 0.
    """
    from topocascade.io.inspection import inspect_file

    options: dict[str, Any] = {
        "nodes": nodes, "flow": flow, "encoding": encoding, "decimal": decimal,
        "separator": separator, "header": header, "skip_lines": skip_lines, "comment": comment,
        "sheet": sheet, "replace": dict(map(_replacement, replace)) if replace else None,
    }  # fmt: skip
    columns = {"node_id": node_id, "source": source, "target": target, "layer": layer}
    options |= {key: int(c) if c and c.isdecimal() else c for key, c in columns.items()}
    given = {key: value for key, value in options.items() if value is not None}
    try:
        typer.echo(_in_flags(str(inspect_file(file, **given)), options))
    except ValueError as error:
        raise ValueError(_in_flags(str(error), options)) from error


def _replacement(given: str) -> tuple[str, float]:
    try:
        text, number = given.rsplit("=", 1)
        return text, float(number)
    except ValueError:
        raise typer.BadParameter(f"--replace is {given!r}. Give TEXT=NUMBER or TEXT=nan") from None


def _in_flags(message: str, options: dict[str, Any]) -> str:
    """The readers' advice, with their Python arguments spelled as this command's options."""
    message = message.replace("header=True", "--header").replace("header=False", "--no-header")
    message = message.replace("with None in place", "with nan in place")
    message = re.sub(r"replace=\{'(.*?)': 0\}", r"replace='\1=0'", message)
    arguments = rf"(?<= )({'|'.join(options)})=(?=(['\d])?)"
    return re.sub(arguments, lambda m: f"--{m[1].replace('_', '-')}{'=' * bool(m[2])}", message)
