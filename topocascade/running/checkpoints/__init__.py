"""Finished tasks on disk, and how a file knows its own experiment."""
