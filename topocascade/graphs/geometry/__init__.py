"""Graphs from lines on a map, such as streets and pipes."""
