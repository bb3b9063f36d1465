import numpy as np
import pytest
from matplotlib import pyplot

import topocascade as tc


@pytest.fixture(autouse=True)
def _draw_without_a_screen():
    pyplot.switch_backend("agg")


@pytest.fixture(scope="session")
def worked():
    """A1 is attacked, A0 and A2 fail in step 1, and step 2 fails nothing."""
    pairs = tc.Topology.from_edges(range(4), np.array([0, 2]), np.array([1, 3]))
    system = tc.System(
        {
            "A": tc.Network(tc.lattice(4), load=12, capacity=[13, 20, 14, 40]),
            "B": tc.Network(pairs, load=12, capacity=30),
        }
    )
    return tc.simulate(system, tc.NodeAttack([1], on="A"), tc.FCC(alpha=0.5, beta=0.5))


@pytest.fixture
def lines():
    return lambda ax: {line.get_label(): line for line in ax.lines}


@pytest.fixture
def keys():
    return lambda ax: [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture
def drawn():
    return lambda ax, gid: [c for c in ax.collections if c.get_gid() == gid]


@pytest.fixture
def band():
    """The lower and upper edge of a band at some x."""

    def edges(collection, x):
        vertices = collection.get_paths()[0].vertices
        heights = vertices[np.isclose(vertices[:, 0], x), 1]
        return heights.min(), heights.max()

    return edges
