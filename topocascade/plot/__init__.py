"""Figures of results. Each takes `ax=`, returns what it drew on, and changes no global style."""

from topocascade.plot._animation import animate
from topocascade.plot._layers import layers
from topocascade.plot._steps import coupling, failures, free_space, load
from topocascade.plot._sweeps import coupling_map, survival

__all__ = [
    "animate",
    "coupling",
    "coupling_map",
    "failures",
    "free_space",
    "layers",
    "load",
    "survival",
]
