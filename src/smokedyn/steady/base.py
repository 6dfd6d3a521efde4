"""Moved to `smokedyn.steady.equations`."""

from smokedyn.steady.equations import eigenvalues

__all__ = ["eigenvalues"]
