"""R0 and equilibria on arrays, for models with many cells or too large for algebra."""
