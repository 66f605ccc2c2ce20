"""Bounds for a user's function, and the tests that stand in where there is none."""
