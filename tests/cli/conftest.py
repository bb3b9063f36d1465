import shutil
from pathlib import Path

import pytest

from topocascade.cli import main
from topocascade.running.checkpoints import Checkpoint

DATA = Path(__file__).parents[2] / "data"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder. Returns its output, or the one line of its error."""
    monkeypatch.chdir(tmp_path)

    def cli(command, *more, code=0):
        found = main([*command.split(), *map(str, more)])
        cli.out, cli.err = capsys.readouterr()
        assert found == code, cli.err
        assert not code or len(cli.err.strip().splitlines()) == 1
        return cli.err if code else cli.out

    return cli


@pytest.fixture
def tasks(monkeypatch):
    """The tasks that were finished. The third is followed by Ctrl-C."""
    done, add = [], Checkpoint.add

    def add_and_interrupt(self, key, values):
        add(self, key, values)
        done.append(key)
        if len(done) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "add", add_and_interrupt)
    return done


@pytest.fixture
def run(cli):
    """Run a scenario with the seed 5, beside a copy of data/. Returns what `cli` does."""
    shutil.copytree(DATA, "data")

    def run(text, code=0):
        Path("s.toml").write_text(f"version = 1\nseed = 5\n{text}", encoding="utf-8")
        return cli("run s.toml --overwrite", code=code)

    return run
