"""A run's files: its folder, checkpoints and results."""
