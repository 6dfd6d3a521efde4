"""How does the state change over time?"""
