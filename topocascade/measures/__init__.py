"""Measures: the numbers that are read from a finished cascade, such as the surviving fraction.

`base` defines what a measure is. The built-in ones are in `counts`, `components` and `distances`,
and `catalogue` finds them by name. `collapse` says when a measure's value counts as a collapse.
"""
