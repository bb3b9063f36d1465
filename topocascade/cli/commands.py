"""The commands `init`, `run` and `inspect`, and their options.

Typer makes the help text from the docstrings and annotations here. Each command imports the library
only when it is called, so that `--help` is quick.
"""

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
