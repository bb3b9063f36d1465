"""Shortest paths as kernels: what rerouting, rankings and measures of distance share."""
