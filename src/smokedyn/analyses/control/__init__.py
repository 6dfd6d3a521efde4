"""Which policy of action costs least?"""
