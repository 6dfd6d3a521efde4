"""Engines for ordinary differential equations. Each carries draws through one stage."""
