"""Where can the model rest, and where does it end up?"""
