"""How far the trajectories of a model with a delay or an order can be trusted."""
