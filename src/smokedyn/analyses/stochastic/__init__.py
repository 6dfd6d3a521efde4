"""Stochastic runs, their quantiles, and the probability of extinction."""
