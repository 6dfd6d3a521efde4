"""Models that are no plain ODE: of fractional order, with delays, or with noise."""
