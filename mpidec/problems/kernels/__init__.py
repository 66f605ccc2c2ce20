"""Compiled products with a node's rows. The NumPy code that calls them says what each computes."""
