"""What the commands and the Python functions do around a run: they parse, start a job, and word its errors."""
