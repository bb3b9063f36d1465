"""Graphs and the algorithms on them. Nothing here knows about capacities or cascades.

- `topology` has the class that holds a graph, and `builders` the graph models, whose compiled
  samplers are in `sampling`.
- `convert` turns users' own objects into topologies. It relies on `frames` for DataFrames and
  matrices, `geodata` for geographic lines, and `columns` to tell what a table's columns hold.
- `components`, `paths` and `rankings` compute connectivity, shortest paths and centralities.
- `edges` looks up edges, `line_graph` turns edges into nodes, `geometry` works with coordinates,
  and `names` chooses what to call a node in a table or on a map.
- `plain_reading` remembers how earlier releases read an input, for the sake of their checkpoints.
"""
