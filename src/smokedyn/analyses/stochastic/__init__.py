"""What chance does: random runs, their bands, and extinction."""
