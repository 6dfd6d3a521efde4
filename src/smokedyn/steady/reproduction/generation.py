"""Moved to `smokedyn.steady.next_generation`."""

from smokedyn.steady.next_generation import NextGeneration

__all__ = ["NextGeneration"]
