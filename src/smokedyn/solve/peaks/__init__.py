"""The peaks and the integrals of outputs, found within the solvers' own steps."""
