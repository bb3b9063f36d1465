"""The mean field and the bounds that follow from it."""
