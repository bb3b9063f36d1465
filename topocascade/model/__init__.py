"""The description of a system of interdependent networks, before any cascade runs on it.

Start with `network` and `system`, which hold what a user writes down. `links` and `dependencies`
say how the networks are coupled, and `values` and `distributions` how each node gets its load and
capacity. `draw` is one realisation of all that, which the engines work on. `profile` gives the
joint distribution of load and free space that the mean field and SWO read. `parts` and
`part_values` read the tables in which users name single nodes and edges.
"""
