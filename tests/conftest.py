import os
import sys

import pytest
from hypothesis import HealthCheck, Phase, settings

import topocascade as tc
from topocascade.running import runner
from topocascade.running.job import Workbench

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=120, derandomize=True, **_COMMON)
settings.register_profile("thorough", max_examples=3000, **_COMMON)
# For a first look: shrinking a failure can take minutes.
settings.register_profile("unshrunk", settings.get_profile("quick"), phases=[Phase.generate])
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def _close_figures():
    """No test leaves a figure open for the next. Most never import pyplot, which is slow."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


# Tests read the output of other Python processes as UTF-8, which is not the default on Windows.
os.environ["PYTHONIOENCODING"] = "utf-8"


@pytest.fixture
def pair():
    """Builds the paper's sparse pair, at a small size."""

    def build(n=2000, model=tc.erdos_renyi, **options):
        networks = {
            name: tc.Network(model(n, mean_degree=degree), load=75, free_space=tc.uniform(20, 180))
            for name, degree in (("A", 20), ("B", 40))
        }
        return tc.System(networks, **options)

    return build


@pytest.fixture
def tasks_run(monkeypatch):
    """The tasks that are run for their values, and not to check stored ones."""
    keys, run = [], Workbench.run

    def noting(self, key):
        if not isinstance(self._tasks[key[1]], runner._Rework):
            keys.append(key)
        return run(self, key)

    monkeypatch.setattr(Workbench, "run", noting)
    return keys


@pytest.fixture
def reworked(monkeypatch):
    """The stored tasks that are replayed or revised."""
    keys, rework = [], runner.Runner.rework

    def noting(self, store, job, some, *rest):
        keys.extend(some)
        rework(self, store, job, some, *rest)

    monkeypatch.setattr(runner.Runner, "rework", noting)
    return keys


@pytest.fixture
def write(tmp_path):
    """Save text or bytes exactly as given, and return the path."""

    def write(content, name="file.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
