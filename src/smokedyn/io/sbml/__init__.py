"""Models to and from SBML."""
