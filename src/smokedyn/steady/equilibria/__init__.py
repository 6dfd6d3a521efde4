"""Where a system rests, and whether it stays."""
