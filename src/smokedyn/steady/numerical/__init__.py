"""R0 and equilibria by numbers alone, for models with strata or too large for algebra."""
