"""Objectives on one node: losses, gradient estimators, dual oracles and certificates. No network here."""
