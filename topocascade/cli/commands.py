"""The commands `init`, `run` and `inspect`, and their options.

Typer makes the help text from the docstrings and annotations here. Each command imports the library
only when it is called, so that `--help` is quick.
"""

from enum import StrEnum
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from topocascade import __version__
from topocascade.cli.inspecting import inspect
from topocascade.cli.quoting import quoted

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


class Template(StrEnum):
    """The scenarios that `init` can write."""

    STRATEGIES = "strategies"
    UTILITIES = "utilities"


@app.command()
def init(
    path: Annotated[Path, Argument(help="The new file.")] = Path("scenario.toml"),
    template: Annotated[Template, Option(help="Which scenario to write.")] = Template.STRATEGIES,
) -> None:
    """Write a commented scenario that runs as it is.

    The template "strategies" compares ways of sharing load between two networks. The template
    "utilities" finds the risk to a made-up town's power and water, and comes with its tables.
    """
    path = path / "scenario.toml" if path.is_dir() else path
    folder, tables = resources.files("topocascade.cli"), {}
    if template is Template.UTILITIES:
        folder = folder / "utilities"
        tables = {path.parent / f.name: f for f in folder.iterdir() if f.name.endswith(".csv")}
    # All names are checked first, so that a refusal leaves nothing half written.
    if path.exists():
        raise FileExistsError(f"{path} exists. Name another file: topocascade init NAME")
    for table in sorted(tables):
        if table.exists():
            raise FileExistsError(
                f"{table} exists. Name a file in another folder: "
                "topocascade init FOLDER/scenario.toml --template utilities"
            )
    path.parent.mkdir(parents=True, exist_ok=True)
    for target, source in ({path: folder / "scenario.toml"} | tables).items():
        with target.open("xb") as file:
            file.write(source.read_bytes())
    if tables:
        typer.echo(f"Wrote the made-up tables {', '.join(sorted(t.name for t in tables))}.")
    else:
        typer.echo("For a scenario of infrastructure from tables, there is --template utilities.")
    typer.echo(f"Wrote {path}. Next: topocascade run {quoted(str(path))} --out results")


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


app.command()(inspect)
