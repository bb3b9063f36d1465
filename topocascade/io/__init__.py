"""Readers for graphs, tables, power grids and road networks."""
