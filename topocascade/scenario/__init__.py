"""Scenario files: a system, its attacks, strategies and an experiment, written in TOML.

`topocascade run` reads such a file, so that a study needs no Python. docs/command-line.md describes
the format.

- `file.py` reads a whole scenario. Start there.
- `system.py`, `graphs.py` and `catalogue.py` define the keys of its networks, graphs, attacks and
  strategies.
- `experiment.py` is the base of the experiments in `sweeps.py` and `searches.py`, and `output.py`
  has the tables and figures that they share.
- `validation.py` checks TOML tables with pydantic, and finds the files that they name.
"""
