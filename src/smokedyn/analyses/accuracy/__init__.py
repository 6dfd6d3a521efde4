"""How far the trajectories of a model with memory can be trusted."""
