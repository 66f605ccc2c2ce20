"""Proven bounds on F(model) - F*, with a folder or a file for each kind of problem."""
