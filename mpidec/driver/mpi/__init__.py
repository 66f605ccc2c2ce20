"""MPI and its failures: starting, global operations, signals, and ending a job."""
