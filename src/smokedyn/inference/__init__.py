"""From data to parameter values: likelihoods, the search for their maximum, and profiles."""
