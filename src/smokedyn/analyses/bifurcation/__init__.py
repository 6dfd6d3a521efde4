"""How do the equilibria change with one parameter?"""
