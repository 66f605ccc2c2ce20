"""The loop that drives a method, and what watches it."""
