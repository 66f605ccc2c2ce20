"""Bounds under linear constraints, under sets that single nodes know, and for coupled variables."""
