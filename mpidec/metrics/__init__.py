"""The metrics that methods step in, and how the nodes learn them."""
