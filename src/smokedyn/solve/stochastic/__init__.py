"""Stochastic simulation: Gillespie's method, thinning, and Ito equations."""
