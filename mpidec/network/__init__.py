"""Graphs, weights and everything that passes between neighbours. No losses here."""
