import io
import subprocess
import sys
import warnings
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import topocascade as tc

# The default font lacks the last letter, and another of matplotlib's own has it.
LABEL = r"_a $\bad$ \$ </script> Сеть の"


@pytest.fixture(scope="module")
def figures():
    system = tc.System({LABEL: tc.Network(tc.lattice(3, 3), load=1, free_space=1)})
    result = tc.simulate(system, tc.NodeAttack([0]))
    curve = tc.survival_curve(system, tc.RandomAttack(), {LABEL: tc.SBD()}, sizes=[0.1], rng=1)
    table = pd.DataFrame({"alpha": [0.5], "beta": [0.5], "critical_size": [0.3]})
    named = pd.DataFrame({"source": [LABEL], "target": ["b"]})
    ranks = pd.DataFrame({"network": LABEL, "node": [LABEL, 2], "failed": [3, 2]})
    scan = pd.DataFrame({LABEL: [1, 2], "strategy": "SBD", "trial": 0, "failed": [3, 2]})
    repair = tc.restore(system, tc.NodeAttack([0]), measure=tc.Measure(lambda _: 1, LABEL))
    return {
        "restoration": lambda **options: tc.plot.restoration(repair, **options),
        "scan": lambda **options: tc.plot.scan(scan, **options),
        "sizes": lambda **options: tc.plot.sizes({LABEL: [1, 2], "b": [3]}, **options),
        "critical": lambda **options: tc.plot.critical({LABEL: 0.3}, **options),
        "ranking": lambda **options: tc.plot.ranking(ranks, **options),
        "survival": lambda **options: tc.plot.survival(curve, **options),
        "coupling": lambda **options: tc.plot.coupling(result, **options),
        "failures": lambda **options: tc.plot.failures(result, **options),
        "load": lambda **options: tc.plot.load(result, **options),
        "free_space": lambda **more: tc.plot.free_space(result, step=1, network=LABEL, **more),
        "network_map": lambda **options: tc.plot.network_map({LABEL: named, "b": named}, **options),
        "layers": lambda **options: tc.plot.layers(result, **options),
        "coupling_map": lambda **options: tc.plot.coupling_map(table, **options),
    }


@pytest.mark.parametrize("name", sorted(set(tc.plot.__all__) - {"animate", "formulas"}))
def test_draws_on_the_given_axes_and_changes_nothing_else(figures, name):
    before, ax = dict(matplotlib.rcParams), Figure().add_subplot()
    assert figures[name](ax=ax) is ax
    assert ax.has_data()
    assert (
        all([ax.get_xlabel(), ax.get_ylabel() or name in ("critical", "ranking")]) or not ax.axison
    )
    assert dict(matplotlib.rcParams) == before
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(
    "name", sorted(set(tc.plot.__all__) - {"animate", "coupling_map", "formulas"})
)
def test_labels_are_plain_text(figures, name):
    figure, svg = figures[name]().figure, io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        figure.savefig(svg, format="svg")
    assert any(LABEL in text for text in ElementTree.fromstring(svg.getvalue()).itertext())


def test_matplotlib_loads_only_with_the_figures():
    script = (
        "import sys, topocascade as tc; tc.simulate; print('matplotlib' in sys.modules);"
        "tc.plot; print('matplotlib' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"False", b"True"]
