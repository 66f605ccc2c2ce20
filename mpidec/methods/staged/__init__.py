"""Methods that run other methods, one after another."""
