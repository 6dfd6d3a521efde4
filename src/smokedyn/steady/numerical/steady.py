"""Moved to `smokedyn.steady.numerical.equations`."""

from smokedyn.steady.numerical.equations import NumericalEquations as NumericalSteady

__all__ = ["NumericalSteady"]
