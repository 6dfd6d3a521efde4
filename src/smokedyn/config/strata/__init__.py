"""Strata: their levels, the cells that a formula has, and the values that fill them."""
