"""How does the outcome change with two parameters?"""
