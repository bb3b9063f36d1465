"""From an `attack` argument to its waves: checked once at the door, and planned for each trial."""

from collections.abc import Iterable, Sequence

from topocascade._support.checks import counted, warn
from topocascade._support.seeds import Seed
from topocascade._support.warning_classes import ModelWarning
from topocascade.attacks.attack import (
    Attack,
    AttackLike,
    Occasion,
    is_open,
    is_sized,
    networks_only_cut,
    targets,
)
from topocascade.attacks.cutting import warn_if_cuts_do_nothing
from topocascade.attacks.named import OrderedAttack
from topocascade.attacks.wave import Wave, in_order
from topocascade.model.draw import Draw
from topocascade.model.parts import is_table
from topocascade.model.reuse import NO_REUSE, Reuse
from topocascade.model.system import System, known_sizes

_CLEARLY_DIFFERENT = 0.2  # relative to the larger of two counts


def parse_attack(
    attack: AttackLike,
    system: System | tuple[str, ...],
    *,
    swept: bool,
    sizes: Iterable[float] = (),
) -> list[Attack]:
    """A flat list of attacks on known networks, with a size where one is needed.

    Given a system, and not its names alone, it warns of an attack that will not do what it seems
    to. `sizes` are those that a user has listed for a sweep.
    """
    attacks = flatten(attack)
    for part in attacks:
        targets(part, system.names if isinstance(system, System) else system)
    unsized = [part for part in attacks if is_open(part)]
    if unsized and not swept:
        if isinstance(unsized[0], OrderedAttack):
            raise ValueError(
                "An order of removal has no size. Say how many of its nodes to take, as in "
                "dataclasses.replace(attack, count=10), or give it to survival_curve."
            )
        name = type(unsized[0]).__name__
        raise ValueError(f"{unsized[0]!r} has no size. Give it one, as in {name}(0.3).")
    if swept and not unsized:
        advice = "Leave the size out, as in RandomAttack(on='A')."
        if attacks and not any(part._has_size for part in attacks):
            advice = (
                "Add one that does, such as RandomAttack(), or give this one to simulate or scan."
            )
        raise ValueError(
            f"The size of the attack is varied here, but {attack!r} leaves none open. {advice}"
        )
    if isinstance(system, System):
        _warn_of_rounding(attacks, system, list(sizes))
        for part in attacks:
            part._warn_of(system)
        if cut := networks_only_cut(attacks, system):
            warn_if_cuts_do_nothing(system, cut)
    return attacks


def flatten(attack: object) -> list[Attack]:
    if isinstance(attack, Attack):
        return attack._parts()
    if isinstance(attack, list | tuple):
        return [part for item in attack for part in flatten(item)]
    if isinstance(attack, dict):
        raise TypeError(
            "attack is a dict. Only survival_curve and scan compare attacks: give one here, or a "
            "list of those that strike together."
        )
    if is_table(attack):
        raise TypeError("attack is a table. Give Damage(table) to fail the parts in its rows.")
    raise TypeError(
        f"attack is {attack!r}. Give one such as RandomAttack(0.3), one of a subclass of Attack, "
        "or a list of them."
    )


def _warn_of_rounding(attacks: Sequence[Attack], system: System, sizes: Sequence[float]) -> None:
    for attack in attacks:
        if not (is_sized(attack) and attack._rounds_by_network):
            continue
        totals = known_sizes(system, attack.on or system.names, attack._takes)
        for size in sizes if attack.size is None else [attack.size]:
            taken, meant = sum(round(size * n) for n in totals), round(size * sum(totals))
            if abs(taken - meant) > _CLEARLY_DIFFERENT * max(taken, meant):
                whole = counted(sum(totals), attack._takes.removesuffix("s"))
                warn(
                    f"The size {size:.3g} means {meant:,} of all {whole}, but each of the "
                    f"{len(totals)} networks rounds its own share, so the attack takes {taken:,}. "
                    f"For exactly {meant:,}, give count={meant} in place of the size.",
                    ModelWarning,
                )
                return


def plan_waves(
    attacks: Sequence[Attack], draw: Draw, seed: Seed, reuse: Reuse = NO_REUSE
) -> list[Wave]:
    """The waves of these attacks, in the order in which they strike."""
    return in_order(
        wave
        for place, attack in enumerate(attacks)
        for wave in attack._planned_waves(Occasion(draw, seed, place, reuse))
    )
