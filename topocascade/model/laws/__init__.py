"""Distributions of load and free space, and the tables that SWO and the theory read of them."""
