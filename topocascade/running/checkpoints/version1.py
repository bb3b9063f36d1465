"""The digest of format version 1, frozen, and the faults of the release that wrote it.

It went by the names of classes and the order of their fields, which stand here as they were.
"""

import hashlib
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from topocascade._support.checks import listing
from topocascade._support.stored import TAGS, chosen_options, stored_options, tagged_base
from topocascade.graphs.convert import is_instance
from topocascade.graphs.plain_reading import PLAIN_READINGS
from topocascade.graphs.topology import Topology
from topocascade.model.draw import draw_of
from topocascade.model.laws.scipy_laws import FromScipy, has_no_mean
from topocascade.model.system import sparse_names
from topocascade.running.job import Job

_BUILDERS = {
    "erdos_renyi": "mean_degree",
    "barabasi_albert": "mean_degree",
    "watts_strogatz": "mean_degree rewiring",
    "random_regular": "mean_degree",
    "random_key_graph": "keys pool",
}
_CLASSES = {
    **{tag: f"Builder n_nodes {options}" for tag, options in _BUILDERS.items()},
    "system": "System networks links fallback sharing",
    "network": "Network topology load free_space capacity tolerance overload_margin sampled_from",
    "described": "Described load argument limit overload_margin",
    "topology": "Topology labels indptr indices directed node_attributes coordinates records",
    "edge_records": "EdgeRecords sources targets attributes",
    "uniform": "Uniform low high",
    "exponential": "Exponential scale shift",
    "profile": "Profile table shift",
    "node_attack": "NodeAttack on step nodes",
    "random_attack": "RandomAttack on step size",
    "targeted_attack": "TargetedAttack on step size by",
    "localized_attack": "LocalizedAttack on step size center",
    "fcc": "FCC matrix",
    "sbd": "SBD",
    "swo": "SWO stay bounds estimator",
    "local_swo": "LocalSWO stay bounds passes",
    "curve_task": "CurveTask strategy sizes",
    "critical_task": "CriticalTask strategies tol threshold",
    "screen_task": "ScreenTask strategy part",
}
_DEFAULTS = {
    "directed": False,
    "step": 0,
    "by": "degree",
    "stay": (0, 1),
    "estimator": "assumed",
    "passes": 1,
    "threshold": 0,
}
_NEVER_LOOKED_AT = ("extras", "labels")


class Version1:
    """What version 1 made of a job.

    Attributes:
        digest: As it was then, if `is_exact`.
        is_exact: Not with a user's code, which went by its bytecode, nor with SciPy's laws, which
            went by draws whose last bits differ between machines and releases.
        existed: Whether version 1 had all the classes and options of ours that the job holds.
    """

    def __init__(self, job: Job) -> None:
        self._job, self._local_swo = job, list[Any]()
        self.is_exact = self.existed = True
        self.digest = self._digest(job.description)

    def fault(self) -> str | None:
        """Why the stored results are wrong, if they may be."""
        for strategy in self._local_swo:
            if hasattr(strategy, "coupling"):
                return f"the method coupling of {type(strategy).__name__} was then never called"
        system, crossed = self._job.system, "load then crossed between networks that are apart"
        if len(system.names) > 1:
            # Complete networks ignored `links=[]`, and a dead network's load reached all others.
            if system.links == () and len(sparse_names(system)) < len(system.names):
                return crossed
            spread = system.fallback == "network" or self._job.method == "mean_field"
            if spread and draw_of(system, self._job.seed.for_system()).groups.any():
                return crossed
        return None

    def doubts(self) -> list[str]:
        system, doubts = self._job.system, []
        if self._local_swo and system.sharing == "free_space":
            doubts.append(
                "Under sharing='free_space', LocalSWO then preferred the fallback to full "
                "receivers, so its stored results can be worse than today's."
            )
        loads = [network.load for network in system.networks.values()]
        laws = dict.fromkeys(load for load in loads if isinstance(load, FromScipy))
        if false := [x for x in laws if has_no_mean(x.source) and math.isfinite(x.source.mean())]:
            doubts.append(
                f"{listing(false)} has no mean, and SWO and the mean field then assumed one."
            )
        return doubts

    def _digest(self, value: Any) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if value is None or isinstance(value, str | numbers.Number | range):
            return repr(value)
        if not isinstance(value, bytes):
            value = "\n".join(map(self._digest, self._parts(value))).encode()
        return hashlib.sha256(value).hexdigest()

    def _parts(self, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return value
        if isinstance(value, Mapping):
            return value.items()
        if isinstance(value, np.ndarray):
            numeric = value.dtype.kind in "biuf"
            return value.shape, value.astype("<f8").tobytes() if numeric else value.tolist()
        if is_instance(value, "shapely", "Geometry"):
            return (type(value).__name__,), value.__reduce__()[1:]
        if isinstance(value, Topology) and value in PLAIN_READINGS:
            value = PLAIN_READINGS[value]()
        self.is_exact &= type(value) in TAGS and not isinstance(value, FromScipy)
        if isinstance(value, FromScipy):
            return (value.sample(4096, rng=0),)
        base = tagged_base(value)
        return () if base is None else self._parts_of_ours(value, base)

    def _parts_of_ours(self, value: Any, base: type) -> Any:
        tag = TAGS[base].name
        if tag == "attack":  # a user's own kind
            return ()
        name, *fields = _CLASSES.get(tag, "later").split()
        if tag not in _CLASSES or chosen_options(value, base).keys() - {*fields, *_NEVER_LOOKED_AT}:
            self.existed = False
            return ()
        if tag == "local_swo":
            self._local_swo.append(value)
        options = {field: stored_options(value, base)[field] for field in fields}
        if tag == "system":
            return tuple(options.values())
        if tag in _BUILDERS:
            n_nodes = options.pop("n_nodes")
            return name, {"model": tag, "n_nodes": n_nodes, "options": tuple(options.items())}
        sampled_from = options.pop("sampled_from", None)
        given = {n: v for n, v in options.items() if not _is_default(v, _DEFAULTS.get(n))}
        if sampled_from is not None:
            return (name, given), sampled_from if sampled_from.is_a_law else None
        return name, given


def _is_default(value: Any, default: Any) -> bool:
    return value is None or (isinstance(value, str | int | tuple) and value == default)
