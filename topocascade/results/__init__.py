"""What a finished cascade reports.

`result` has the totals that a simulation and the mean field both give, and `simulation_result` adds
what became of each node. `causes` traces each failure to its cause, and `export` turns the outcome
into a graph for other programs, as `geojson` does for a geographic information system.
"""
