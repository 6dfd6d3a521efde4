"""Which values do the data support?"""
