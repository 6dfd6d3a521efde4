"""How far do uncertain parameters move the results?"""
