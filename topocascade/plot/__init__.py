"""Figures of results. Each takes `ax=`, returns what it drew on, and changes no global style."""

from topocascade.plot._sweeps import coupling_map, survival

__all__ = ["coupling_map", "survival"]
