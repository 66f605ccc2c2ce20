"""Loading each kind of problem: a model of rows, a barycenter, a user's function, or coupled variables."""
