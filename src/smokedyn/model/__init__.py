"""A model and a scenario as records, and what follows from the form of their rates."""
