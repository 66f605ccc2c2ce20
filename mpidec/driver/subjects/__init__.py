"""What a run minimises: a model of rows, or a user's function."""
