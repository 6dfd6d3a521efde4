"""Runs whose rates hang on the past: by a fractional order, or by delays."""
