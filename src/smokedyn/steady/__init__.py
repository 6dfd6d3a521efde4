"""What several analyses need to know of a system's behaviour."""
