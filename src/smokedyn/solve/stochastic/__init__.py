"""Random runs: jumps of one person, and Ito equations."""
