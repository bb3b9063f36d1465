"""The theory of very large networks under random attack, which needs no sampling.

mean_field.py   the paper's recursion for complete networks that share load
populations.py  a system as that recursion sees it, and the check of its assumptions
limits.py       the capacity bound, the largest safe attack, and the paper's opening cases
random_graph.py the theory of load sharing on sparse random graphs, and what their nodes send
extra_load.py   its distribution of the load that a node has received, by Fourier transforms
ensemble.py     a system as that theory sees it: degree classes, load classes and links
percolation.py  generating functions, for random graphs without load
"""
