"""The step loop, its compiled kernels, and results."""
