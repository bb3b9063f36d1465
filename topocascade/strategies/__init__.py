"""The strategies, which decide in each step where the load of the failed nodes goes.

The paper's strategies choose a coupling matrix, with a row of shares for each network:

    fixed.py         FCC, a fixed matrix, and SBD, shares in proportion to the live nodes
    swo.py           SWO, the matrix under which least load is expected to fail next
    estimators.py    SWO's estimates of the live nodes' free space
    smoothing.py     the kernel density estimate for SWO(estimator="smoothed")
    swo_solver.py    the minimisation that SWO solves
    swo_topology.py  the minimisation for SWO(estimator="topology")

Two more decide for each failed node:

    local_swo.py     LocalSWO, a row of shares for each node
    balance.py       Balance, an amount for each single receiver
    placement.py     the flow problem that Balance solves

`bounds.py` holds the limits on shares that SWO, LocalSWO and Balance accept. What a strategy sees
is defined in `engine/state.py`.
"""
