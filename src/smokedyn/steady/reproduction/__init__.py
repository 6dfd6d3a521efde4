"""R0: its reference state, its value, and its check."""
