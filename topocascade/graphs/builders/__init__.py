"""Graph models. A random one is a description, drawn anew for each trial.

A new model is one file here: a subclass of `Builder` that draws it, and a function that checks the
arguments.
"""

from topocascade.graphs.builders.builder import Builder as Builder
