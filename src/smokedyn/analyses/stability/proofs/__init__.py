"""Lyapunov certificates: their search, and a check that uses none of it."""
