"""The recursions, a file per family, and their catalogue. Nothing here imports mpi4py."""
