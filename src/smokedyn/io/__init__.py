"""Files in and out: config, tables of data, SBML and results."""
