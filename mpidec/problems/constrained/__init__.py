"""Linear constraints: their rows, projections onto them, and variables that belong to one node."""
