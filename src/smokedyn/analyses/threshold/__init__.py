"""Can a few smokers spread the habit?"""
