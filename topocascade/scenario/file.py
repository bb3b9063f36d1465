"""From a scenario's text to the objects of the library."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import Field, PlainValidator, ValidationInfo

from topocascade._support.checks import error_subject
from topocascade._support.stored import check_version
from topocascade.attacks.base import Attack, targets
from topocascade.attacks.resolving import parse_attack
from topocascade.engine.policy import traits_of
from topocascade.io.source import FilePath, Source
from topocascade.scenario.catalogue import ATTACKS, STRATEGIES
from topocascade.scenario.experiment import Experiment, Setup
from topocascade.scenario.searches import (
    Contingencies,
    DismantlingSearch,
    NewLinks,
    Recovery,
    Reinforcement,
    RiskStudy,
    WorstAttackSearch,
)
from topocascade.scenario.sweeps import (
    CouplingMap,
    CriticalSizes,
    ParameterScan,
    SingleCascade,
    SurvivalCurve,
)
from topocascade.scenario.system import SystemKeys
from topocascade.scenario.validation import (
    Inputs,
    TomlTable,
    built,
    by_type,
    check_keys,
    of_type,
    parse_toml,
    validated,
)
from topocascade.strategies.fixed import DEFAULT_STRATEGY

VERSION = 1


def _named_attack(given: Any, info: ValidationInfo) -> tuple[str | None, Any]:
    if not isinstance(given, dict) or "name" not in given:
        return None, of_type(ATTACKS, given, info)
    keys = dict(given)
    return str(keys.pop("name")), of_type(ATTACKS, keys, info)


AttackKeys: TypeAlias = Annotated[Any, PlainValidator(_named_attack)]
StrategyKeys: TypeAlias = Annotated[Any, by_type(STRATEGIES)]


@dataclass(frozen=True)
class Scenario:
    """A scenario with its files read and its parts checked against each other.

    Attributes:
        setups: One, or for a scan one for each of its points.
        inputs: The files that it reads.
    """

    setups: list[Setup]
    experiment: Experiment
    seed: int | None
    inputs: Inputs


class RunKeys(TomlTable):
    """The keys that hold for the whole run, and that no scan varies."""

    version: int
    seed: int | None = Field(None, ge=0)
    experiment: Annotated[Experiment, by_type(EXPERIMENTS)]


class SetupKeys(SystemKeys):
    attacks: list[AttackKeys] = Field(default_factory=list)
    strategies: dict[str, StrategyKeys] = Field(default_factory=lambda: {"SBD": DEFAULT_STRATEGY})


def read_scenario(path: FilePath) -> Scenario:
    """Read a scenario file, and the files that it names."""
    return parse_scenario(scenario_text(path), Path(path).parent, str(path))


def scenario_text(path: FilePath) -> str:
    return Source(path, takes_encoding=False).text


def parse_scenario(text: str, folder: Path, name: str) -> Scenario:
    """The scenario in this text. Its paths start at `folder`, and its errors with `name`."""
    inputs = Inputs(folder)
    with error_subject(name):
        tables = parse_toml(text)
        _check_version(tables)
        check_keys(tables, [*RunKeys.model_fields, *SetupKeys.model_fields])
        run_tables = {key: tables.pop(key) for key in RunKeys.model_fields if key in tables}
        run = validated(RunKeys, run_tables, inputs)
        kind = run_tables["experiment"]["type"]

        def setup_of(own_tables: dict[str, Any]) -> Setup:
            keys = validated(SetupKeys, own_tables, inputs)
            _check_parts(keys, run.experiment, kind)
            return _setup(keys, run.experiment, inputs)

        return Scenario(run.experiment.setups(tables, setup_of), run.experiment, run.seed, inputs)


def _check_version(tables: dict[str, Any]) -> None:
    """First of all, since a later format's keys would otherwise be taken for slips."""
    if "version" not in tables:
        raise ValueError(f"it names no format. Start it with the line: version = {VERSION}")
    if type(tables["version"]) is int:
        check_version(tables["version"], VERSION)


def _check_parts(keys: SetupKeys, experiment: Experiment, kind: str) -> None:
    for key in ("attacks", "strategies"):
        if key not in experiment.takes and key in keys.given():
            raise ValueError(f"{key}: they do not apply to the experiment {kind!r}. Remove them.")
        if key in experiment.takes and not getattr(keys, key):
            raise ValueError(f"{key}: the experiment {kind!r} needs at least one. Add it.")
    named = [name is not None for name, _ in keys.attacks]
    if any(named) and not experiment.compares_attacks:
        raise ValueError(f"attacks: the experiment {kind!r} compares none. Remove their names.")
    if any(named) and not all(named):
        raise ValueError(f"attacks[{named.index(False) + 1}]: it has no name. Name all, or none.")


def _setup(keys: SetupKeys, experiment: Experiment, inputs: Inputs) -> Setup:
    system = keys.build(inputs)
    strategies = {name: built(strategy, inputs) for name, strategy in keys.strategies.items()}
    by_name: dict[str | None, list[Attack]] = {}
    for number, (name, given) in enumerate(keys.attacks, start=1):
        with error_subject(f"attacks[{number}]"):
            by_name.setdefault(name, []).append(built(given, inputs))
            targets(by_name[name][-1], system.names)
    if experiment.varies_size is not None:
        for attacks in by_name.values():
            with error_subject("attacks"):
                parse_attack(attacks, system.names, swept=experiment.varies_size)
    for name, strategy in strategies.items():
        with error_subject(f"strategies.{name}"):
            traits_of(strategy, system.names)
    return Setup(system, by_name.get(None, by_name or []), strategies)


# --------------------------------------------------------------------------------------------------
# What `[experiment]` can be. To add a type, write its subclass of `Experiment` and list it.
# --------------------------------------------------------------------------------------------------


EXPERIMENTS: dict[str, type[Experiment]] = {
    "cascade": SingleCascade,
    "survival_curve": SurvivalCurve,
    "critical_attack": CriticalSizes,
    "coupling_map": CouplingMap,
    "scan": ParameterScan,
    "contingencies": Contingencies,
    "worst_attack": WorstAttackSearch,
    "dismantle": DismantlingSearch,
    "reinforce": Reinforcement,
    "add_links": NewLinks,
    "risk": RiskStudy,
    "restore": Recovery,
}
