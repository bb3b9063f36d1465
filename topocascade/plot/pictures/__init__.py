"""Pictures of the networks themselves.

A `scene` says what there is, `frames` where it lies, and an `arrangement` where that goes on the
page. `quantities` give colours and sizes, and `marks` draw. `map`, `layers`, `animation` and
`page` put these together.
"""
