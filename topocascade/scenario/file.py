"""Reading a scenario: from the text of its TOML file to objects of the library.

A scenario has two kinds of keys. `RunKeys` hold for the whole run: the format's version, the seed
and the experiment. `SetupKeys` describe the system, the attacks and the strategies, and become a
`Setup`. A scan builds many setups, each with other values for its parameters; any other experiment
has one.
"""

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
    ProtectionSearch,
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
    build_value,
    by_type,
    check_keys,
    parse_toml,
    parse_typed_table,
    validate_table,
)
from topocascade.strategies.fixed import DEFAULT_STRATEGY

# The newest version of the scenario format that this release reads.
VERSION = 1


def _named_attack(given: Any, info: ValidationInfo) -> tuple[str | None, Any]:
    """Check an `[[attacks]]` table, and return its name, or None, and the attack."""
    if not isinstance(given, dict) or "name" not in given:
        return None, parse_typed_table(ATTACKS, given, info)
    keys = dict(given)
    return str(keys.pop("name")), parse_typed_table(ATTACKS, keys, info)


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
    """The keys from which a `Setup` is built: the system, the attacks and the strategies."""

    attacks: list[AttackKeys] = Field(default_factory=list)
    strategies: dict[str, StrategyKeys] = Field(default_factory=lambda: {"SBD": DEFAULT_STRATEGY})


def read_scenario(path: FilePath) -> Scenario:
    """Read a scenario file, and the files that it names."""
    return parse_scenario(scenario_text(path), Path(path).parent, str(path))


def scenario_text(path: FilePath) -> str:
    return Source(path, takes_encoding=False).text


def parse_scenario(text: str, folder: Path, name: str) -> Scenario:
    """Return the scenario in a text. Its paths start at `folder`, and its errors with `name`.

    The `RunKeys` are checked first. The experiment then gets the remaining tables, and calls
    `build_setup` on them: once, or for a scan once for each system, with its parameters filled in.
    """
    inputs = Inputs(folder)
    with error_subject(name):
        tables = parse_toml(text)
        _check_version(tables)
        check_keys(tables, [*RunKeys.model_fields, *SetupKeys.model_fields])
        run_tables = {key: tables.pop(key) for key in RunKeys.model_fields if key in tables}
        run_keys = validate_table(RunKeys, run_tables, inputs)
        experiment_type = run_tables["experiment"]["type"]

        def build_setup(setup_tables: dict[str, Any]) -> Setup:
            keys = validate_table(SetupKeys, setup_tables, inputs)
            _check_attacks_and_strategies(keys, run_keys.experiment, experiment_type)
            return _build_setup(keys, run_keys.experiment, inputs)

        return Scenario(
            run_keys.experiment.setups(tables, build_setup),
            run_keys.experiment,
            run_keys.seed,
            inputs,
        )


def _check_version(tables: dict[str, Any]) -> None:
    """Refuse a later format before its new keys could be reported as mistakes."""
    if "version" not in tables:
        raise ValueError(f"it names no format. Start it with the line: version = {VERSION}")
    if type(tables["version"]) is int:
        check_version(tables["version"], VERSION)


def _check_attacks_and_strategies(
    keys: SetupKeys, experiment: Experiment, experiment_type: str
) -> None:
    """Check that the scenario has attacks and strategies just if its experiment uses them."""
    for key in ("attacks", "strategies"):
        if key not in experiment.takes and key in keys.given():
            raise ValueError(
                f"{key}: they do not apply to the experiment {experiment_type!r}. Remove them."
            )
        if key in experiment.takes and not getattr(keys, key):
            raise ValueError(
                f"{key}: the experiment {experiment_type!r} needs at least one. Add it."
            )
    has_name = [name is not None for name, _ in keys.attacks]
    if any(has_name) and not experiment.compares_attacks:
        raise ValueError(
            f"attacks: the experiment {experiment_type!r} compares none. Remove their names."
        )
    if any(has_name) and not all(has_name):
        raise ValueError(
            f"attacks[{has_name.index(False) + 1}]: it has no name. Name all, or none."
        )


def _build_setup(keys: SetupKeys, experiment: Experiment, inputs: Inputs) -> Setup:
    """Build the system, the attacks and the strategies, and check that they fit each other."""
    system = keys.build(inputs)
    strategies = {name: build_value(strategy, inputs) for name, strategy in keys.strategies.items()}
    # Attacks with the same name strike together. Those without one are all under None.
    by_name: dict[str | None, list[Attack]] = {}
    for number, (name, given) in enumerate(keys.attacks, start=1):
        with error_subject(f"attacks[{number}]"):
            by_name.setdefault(name, []).append(build_value(given, inputs))
            targets(by_name[name][-1], system.names)  # refuses a network that is not there
    if experiment.varies_size is not None:
        for attacks in by_name.values():
            with error_subject("attacks"):
                parse_attack(attacks, system.names, swept=experiment.varies_size)
    for name, strategy in strategies.items():
        with error_subject(f"strategies.{name}"):
            traits_of(strategy, system.names)  # refuses a strategy that does not fit the system
    # The attacks are a list if they have no names, a dict of lists if they have, and [] if none.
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
    "protect": ProtectionSearch,
    "reinforce": Reinforcement,
    "add_links": NewLinks,
    "risk": RiskStudy,
    "restore": Recovery,
}
