"""Attacks, which are the failures from outside that start a cascade.

`base` has the class `Attack`. Its kinds are in `ranked` (random, targeted and localized attacks),
`named` and `damage` (listed nodes and edges), `hazard` (independent failures) and `found` (what
searches return). `resolving` turns a user's argument into the `waves` that the engines carry out,
and `targets` lists what a screen or a search may choose to attack.
"""
