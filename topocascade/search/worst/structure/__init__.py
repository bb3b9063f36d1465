"""Attacks on connectivity, found on the graphs themselves and with no cascade."""
