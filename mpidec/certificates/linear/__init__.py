"""Duality gaps of linear models."""
