"""A function that the user supplies, with its gradient."""
