"""What the nodes' rows have in common: their split, schema, scaling and weights."""
