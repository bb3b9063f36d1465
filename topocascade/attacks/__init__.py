"""The kinds of attack, and how their picks become waves."""
