"""Helpers that every layer uses, such as argument checks, random seeds, compiling and threads.

Nothing here knows about networks or cascades.
"""
