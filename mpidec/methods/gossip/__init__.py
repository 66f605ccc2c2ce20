"""Primal methods that average with their neighbours."""
