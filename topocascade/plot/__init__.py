"""Figures of results. Each takes `ax=`, returns what it drew on, and changes no global style."""

from topocascade.plot.charts.critical import critical
from topocascade.plot.charts.heat_map import coupling_map
from topocascade.plot.charts.ranking import ranking
from topocascade.plot.charts.restoration import restoration
from topocascade.plot.charts.scan import scan
from topocascade.plot.charts.sizes import sizes
from topocascade.plot.charts.steps import coupling, failures, free_space, load
from topocascade.plot.charts.survival import survival
from topocascade.plot.pictures.animation import animate
from topocascade.plot.pictures.layers import layers
from topocascade.plot.pictures.map import network_map
from topocascade.plot.pictures.scene import TooLargeToDraw as TooLargeToDraw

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
