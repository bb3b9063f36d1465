"""Sweeps, and how their tasks are run."""
