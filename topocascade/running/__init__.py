"""The one way from a question to its cascades: a trial runs them, and the runner its tasks."""
