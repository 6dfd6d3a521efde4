"""Exact algebra on FLINT, within a budget of work."""
