"""What holds for a model at all values: its equations, formulas and diagram."""
