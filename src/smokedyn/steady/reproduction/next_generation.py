"""Moved to `smokedyn.steady.symbolic.reproduction`."""

from smokedyn.steady.symbolic.reproduction import SymbolicReproduction as Reproduction

__all__ = ["Reproduction"]
