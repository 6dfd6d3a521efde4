"""The scenario's page links to the explorer, and shows nothing of it."""
