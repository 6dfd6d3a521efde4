"""Records and tables, to files and back."""
