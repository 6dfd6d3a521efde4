"""Formulas: their tree, their parser, and a printer for each target."""
