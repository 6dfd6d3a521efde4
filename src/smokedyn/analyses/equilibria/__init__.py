"""Which equilibria has the model, and where does it end up?"""
