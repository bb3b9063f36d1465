"""Rules: the causes of failure other than attacks and shared load.

`base.py` defines a rule, and `catalogue.py` lists the kinds that there are: `flow.py`,
`supply.py`, `dependency.py` and `connectivity.py`. The other modules are the two built-in flows:
the DC power flow (`dc_flow.py`, `dc_grid.py`, `dc_screen.py`) and trips on shortest paths
(`shortest_paths.py`, `trips.py`).
"""
