"""Users' files, turned into validated, frozen records. Imports no numerical library."""
