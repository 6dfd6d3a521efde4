"""Which policy is worth its cost?"""
