"""How do the outputs differ between the levels of the strata?"""
