"""The nonsmooth part of the objective: l1, bounds, balls, the simplex, and a user's own proximal map."""
