"""The rows of a profile's table. They are linear between its columns.

An atom takes two columns, and what the last column leaves has infinite free space.
"""

FREE_SPACE = 0
"""x, ascending."""

TAIL_SHARE = 1
"""P[S ≥ x]."""

TAIL_LOAD = 2
"""E[L · 1{S ≥ x}]. In the first column it is the mean load."""
