"""What can be proved of all solutions? Else a counter-example, or undecided."""
