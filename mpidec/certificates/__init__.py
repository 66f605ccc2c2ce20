"""Proven bounds on F(model) - F*, for the monitor. `docs/stopping.md` derives them."""
