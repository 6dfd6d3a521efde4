"""Does what a paper prints follow from its model?"""
