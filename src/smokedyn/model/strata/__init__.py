"""Strata: their levels, and the cells that formulas and flows have."""
