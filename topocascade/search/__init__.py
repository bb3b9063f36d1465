"""Searches, which look for the best or the worst of many choices by running cascades.

- `coupling`: the fixed coupling with the largest critical attack size.
- `worst_attack` and `dismantle`: the worst set of targets, and the worst order of removal. They
  build on `attack_sets`, and on the graph algorithms in `graph_dismantling`, `separators`,
  `critical_nodes` and `dynamic_components`. `covering` solves the case of a complete network.
- `capacity` and `links`: where to add capacity, links or edges. They build on `planning`, which
  scores plans, and on `attribution`, which traces which failure caused which. `harmful_cases`
  finds the few attacks that overload anything, and the capacity that stops them.
- `protect`, `protection_cases` and `protection_sets`: which nodes and edges to harden.
- `repair` and `repair_orders`: the order in which to repair an attack's damage.
- `budget`: how effort is counted and bounded.
"""
