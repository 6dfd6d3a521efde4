"""Equilibria followed along one parameter."""
