"""The causes of failure other than shared load."""
