"""Figures of results. Each takes `ax=`, returns what it drew on, and changes no global style.

Charts are in `curves.py`, `scans.py`, `rankings.py` and `steps.py`. They read their tables with
`tables.py`, and take their look from `style.py`.

Pictures of networks are in `maps.py`, `animation.py` and `page.py`. They come in stages: `scene.py`
gathers what there is to draw, `arrangement.py` and `positions.py` decide where it goes,
`quantities.py` what its colours show, and `marks.py` and `names.py` put it on the axes.

Lengths, proportions and thresholds in these modules are choices of appearance, unless a comment
gives another reason. No result depends on them.
"""

from topocascade._support.plain_text import formulas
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
    "formulas",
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
