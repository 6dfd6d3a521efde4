"""Moved to `smokedyn.steady.result`."""

from smokedyn.steady.result import Equilibria, Equilibrium, State

__all__ = ["Equilibria", "Equilibrium", "State"]
