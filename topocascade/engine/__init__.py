"""The engines, which run a cascade step by step. Start with `loop.py`, and then `local.py`.

loop.py           the order of events, which every engine and the theory share
local.py          local redistribution: who receives a failed node's load, and who fails next
fallback.py       what becomes of load that has no live receiver
complete.py       a quicker engine for complete networks with equal sharing
ledger.py         the totals of each step, the end of a cascade, and closed networks
state.py          what a strategy sees, and what it decides
policy.py         how a strategy is checked and asked
graph_cascade.py  the Python object that drives the compiled steps of `local.py`
arrays.py         the flat arrays on which those steps work
routing.py        load that a strategy sends to single nodes
previews.py       where load would go, or has gone
with_rules.py     further causes of failure, such as dependencies and flows
simulator.py      the choice of an engine
"""
