import warnings

import pytest


@pytest.fixture(autouse=True)
def _no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.fixture
def listed():
    """A topology's edges as listed: the two labels, then the named attributes."""

    def listed(graph, *names):
        records = graph.records
        ends = [[graph.labels[i] for i in end] for end in (records.sources, records.targets)]
        return list(zip(*ends, *(records.attributes[n].tolist() for n in names), strict=True))

    return listed
