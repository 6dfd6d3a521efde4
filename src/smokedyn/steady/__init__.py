"""R0, equilibria and their continuation. `problem.py` is the way in."""
