"""The `run` command, from a scenario or a record to a folder of results."""

import contextlib
import re
import secrets
from pathlib import Path
from typing import Any

import typer

from topocascade._support.checks import counted, error_subject
from topocascade.attacks.resolving import flatten
from topocascade.cli.folder import RunFolder, write_result
from topocascade.cli.record import FILE_NAME, Record, digest, identity, versions
from topocascade.experiments.curves import named_attacks
from topocascade.scenario.experiments.experiment import Outcome, ScenarioRun
from topocascade.scenario.file import Scenario, parse_scenario, scenario_text
from topocascade.scenario.text import as_text

_SUMMARY = "summary.csv"


def run_scenario(
    path: Path, out: Path, *, workers: int | None, scheduler: str | None, overwrite: bool
) -> None:
    text, base, recorded_seed = _open(path)
    scenario = parse_scenario(text, base, str(path))
    experiment = scenario.experiment
    if not experiment.runs_many and (workers is not None or scheduler is not None):
        raise typer.BadParameter("--workers and --scheduler do not apply to a single cascade")

    files = scenario.inputs.files
    digests = {name: digest(file) for name, file in files.items()}
    outputs = [_SUMMARY, *experiment.outputs(scenario.setups[0])]
    seed = scenario.seed if recorded_seed is None else recorded_seed
    folder = RunFolder(out, identity(text, seed, digests), outputs, [*files.values()], overwrite)

    with folder.held():
        interrupted = folder.interrupted()
        if seed is None:
            seed = interrupted.seed if interrupted else secrets.randbits(32)
        record = Record(
            scenario=text,
            folder=folder.relative(base),
            seed=seed,
            inputs=digests,
            versions=versions(),
        )

        with folder.working(record), _cluster(scheduler) as executor:
            _print(f"{'Resuming' if interrupted else 'Running'} {path} with seed {seed}")
            _print(_describe(scenario))
            run = ScenarioRun(
                scenario.setups, scenario.inputs, seed, workers, executor, folder.checkpoint
            )
            with error_subject(f"{path}: experiment"):
                outcome = experiment.run(run)
            for name, content in {_SUMMARY: outcome.summary, **outcome.files}.items():
                if content is not None:
                    write_result(content, folder.unfinished / name)
        record.outputs = [name for name in outputs if (folder.unfinished / name).exists()]
        folder.publish(record)
    _print(f"\n{_findings(outcome)}\n")
    _print(f"Wrote to {out}: {', '.join([*record.outputs, FILE_NAME])}")


def _open(path: Path) -> tuple[str, Path, int | None]:
    """The scenario's text, the folder at which its paths start, and a record's seed."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name the scenario or the {FILE_NAME} in it.")
    text = scenario_text(path)
    if not text.lstrip().startswith("{"):  # as no TOML does
        return text, path.parent, None
    record = Record.read(path)
    record.check_inputs(path)
    return record.scenario, path.parent / record.folder, record.seed


def _cluster(address: str | None) -> contextlib.AbstractContextManager[Any]:
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ImportError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        client: contextlib.AbstractContextManager[Any] = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, as in "
            "tcp://HOST:8786."
        ) from error
    return client


def _describe(scenario: Scenario) -> str:
    first = scenario.setups[0]
    networks = [
        f"{name!r} ({counted(network.topology.n_nodes, 'node')})"
        for name, network in first.system.networks.items()
    ]
    lines = [f"Networks: {', '.join(networks)}"]
    for name, attacks in named_attacks(first.attacks).items():
        title = "Attack" if name is None else f"Attack {name!r}"
        lines += [f"{title}: {attack!r}" for attack in flatten(attacks)]
    if len(scenario.setups) > 1:
        lines.insert(0, f"The first of {len(scenario.setups):,} systems to scan:")
    return "\n".join(lines)


def _findings(outcome: Outcome) -> str:
    table = outcome.text or as_text(outcome.summary)
    return "\n\n".join([table, *outcome.notes])


def _print(text: str) -> None:
    """A label may hold control characters, on which a terminal would act."""
    typer.echo(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda c: repr(c[0])[1:-1], text))
