"""The built-in measures for all the cascades of a batch at once.

A batch (see `engine/batch.py`) keeps only how its cascades end, as `Endings`. That is enough for
the measures of `counts.py`, whose values are repeated here bit for bit. Any other measure needs a
cascade of its own for each attack. A *draw* is a system with nothing left to chance.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from topocascade._support.types import Array
from topocascade.engine.batch import Endings
from topocascade.measures.base import Measure
from topocascade.measures.catalogue import split_name
from topocascade.measures.counts import FAILED, SERVED, STEPS, SURVIVING_FRACTION
from topocascade.model.draw import Draw


def reader_of(measure: Measure, draw: Draw) -> Callable[[Endings], Array] | None:
    """Return a function that gives the measure for each cascade of a batch, or None if none can."""
    if not measure._traits.is_built_in:
        return None
    network = None
    if (found := split_name(measure.name)) is not None:
        measure, name = found
        # A single cascade reports the two mistakes that are passed over here.
        if name not in draw.names:
            return None
        network = draw.names.index(name)
        is_joined = np.count_nonzero(draw.groups == draw.groups[network]) > 1
        if measure is SERVED and is_joined and network not in draw.demands:
            return None
    reader = _READERS.get(measure.name)
    return reader and partial(reader, network)


def _total(by_network: Array, network: int | None) -> Array:
    """Return one network's counts, or the sum over all. The networks are the last axis."""
    return np.asarray(by_network.sum(axis=-1) if network is None else by_network[..., network])


def _surviving_fraction(network: int | None, endings: Endings) -> Array:
    return np.asarray(_total(endings.survivors, network) / _total(endings.draw.sizes, network))


def _served(network: int | None, endings: Endings) -> Array:
    return endings.served if network is None else endings.served_in(network)


def _failed(network: int | None, endings: Endings) -> Array:
    return _total(endings.draw.sizes - endings.survivors - endings.attacked_in, network)


def _steps(network: int | None, endings: Endings) -> Array:
    return endings.steps.astype(float)


_READERS = {
    SURVIVING_FRACTION.name: _surviving_fraction,
    SERVED.name: _served,
    FAILED.name: _failed,
    STEPS.name: _steps,
}
