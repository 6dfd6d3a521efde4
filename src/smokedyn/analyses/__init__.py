"""One folder a question. Those of a scenario stand in the order in which its page shows them."""

NAMES = (
    "derivation",
    "fit",
    "impact",
    "control",
    "economics",
    "stochastic",
    "trajectories",
    "strata",
    "threshold",
    "equilibria",
    "stability",
    "sensitivity",
    "bifurcation",
    "regime_map",
    "uncertainty",
    "accuracy",
    "explorer",
    "claims",
    "overview",
)
