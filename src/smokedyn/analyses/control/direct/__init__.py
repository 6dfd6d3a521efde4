"""The search for an optimum by direct collocation."""
