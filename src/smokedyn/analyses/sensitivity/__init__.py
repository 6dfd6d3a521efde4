"""Which parameters move R0 and the endemic state most?"""
