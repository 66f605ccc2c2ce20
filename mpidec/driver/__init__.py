"""The loop that runs any method, and everything around it. Only this package uses global collectives."""
