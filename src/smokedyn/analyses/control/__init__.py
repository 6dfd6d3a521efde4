"""Which course of action costs least?"""
