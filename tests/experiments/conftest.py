import pytest

from topocascade.running import runner
from topocascade.running.job import Workbench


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
