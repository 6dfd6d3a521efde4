"""R0 and equilibria from the formulas of a plain model, exactly where the algebra allows."""
