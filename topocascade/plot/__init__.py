"""Figures of results. Each takes `ax=`, returns what it drew on, and changes no global style."""

from topocascade.plot.animation import animate
from topocascade.plot.curves import critical, restoration, survival
from topocascade.plot.maps import layers, network_map
from topocascade.plot.rankings import ranking, sizes
from topocascade.plot.scans import coupling_map, scan
from topocascade.plot.scene import TooLargeToDraw as TooLargeToDraw
from topocascade.plot.steps import coupling, failures, free_space, load

__all__ = [
    "animate",
    "coupling",
    "coupling_map",
    "critical",
    "failures",
    "free_space",
    "layers",
    "load",
    "network_map",
    "ranking",
    "restoration",
    "scan",
    "sizes",
    "survival",
]
