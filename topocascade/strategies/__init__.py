"""Coupling strategies. They see a state, never an engine."""
