"""Measures: the numbers that are read from a finished cascade, such as the surviving fraction.

`base` defines what a measure is. The built-in ones are in `counts`, `components` and `distances`,
`one_network` restricts them to a single network, and `catalogue` finds them all by name. `collapse`
says when a measure's value counts as a collapse.
"""
