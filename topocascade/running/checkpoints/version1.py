"""Whether a checkpoint of format version 1 can be resumed, and with what doubts."""

import math

from topocascade._support.checks import listing
from topocascade._support.seeds import Seed
from topocascade._support.stored import TAGS
from topocascade.model.draw import draw_of
from topocascade.model.laws.scipy_laws import FromScipy, has_no_mean
from topocascade.model.system import System, sparse_names
from topocascade.running.checkpoints.fingerprint_v1 import NotInVersion1, Version1
from topocascade.running.job import AnyJob, Job


class Outdated(ValueError):
    """The stored results came from a fault that has since been corrected."""


def version1_doubts(job: AnyJob, stored_digest: str, seed: Seed) -> list[str] | None:
    """What the stored digest cannot vouch for, or None if it is that of another experiment."""
    if not isinstance(job, Job):
        return None
    walk = Version1(len(job.system.names))
    try:
        if walk.digest(job.description) != stored_digest:
            return None
    except NotInVersion1:
        return None
    if _let_load_cross(job, seed):
        raise Outdated("load then crossed between networks that are apart")
    doubts: list[str] = []
    for met in walk.met:
        tags = {TAGS[base].name for base in type(met).__mro__ if base in TAGS}
        if "local_swo" in tags and hasattr(met, "coupling"):
            raise Outdated(f"the method coupling of {type(met).__name__} was then never called")
        if "local_swo" in tags and job.system.sharing == "free_space" and not doubts:
            doubts.append(
                "Under sharing='free_space', LocalSWO then preferred the fallback to full "
                "receivers, so its stored results can be worse than today's."
            )
    if walk.left_out:
        doubts.append(
            f"Its digest does not cover {listing(walk.left_out)}. If that has changed since, the "
            "stored results are those of another experiment."
        )
    if laws := _loads_with_a_false_mean(job.system):
        doubts.append(
            f"{listing(laws)} has no mean, and SWO and the mean field then took it to have one."
        )
    return doubts


def _let_load_cross(job: Job, seed: Seed) -> bool:
    """Complete networks ignored `links=[]`, and a dead network's load reached all others."""
    system = job.system
    if len(system.names) == 1:
        return False
    if system.links == () and len(sparse_names(system)) < len(system.names):
        return True
    spread_everywhere = system.fallback == "network" or job.method == "mean_field"
    return spread_everywhere and bool(draw_of(system, seed.for_system()).groups.any())


def _loads_with_a_false_mean(system: System) -> list[FromScipy]:
    loads = [network.load for network in system.networks.values()]
    laws = dict.fromkeys(load for load in loads if isinstance(load, FromScipy))
    return [law for law in laws if has_no_mean(law.source) and math.isfinite(law.source.mean())]
