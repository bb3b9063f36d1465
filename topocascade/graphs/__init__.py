"""Graphs: the topology, its builders, its geometry, and conversion from other libraries."""
