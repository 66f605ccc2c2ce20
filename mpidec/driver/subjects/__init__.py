"""What a run minimises: a model of rows, a barycenter, or a user's function. A `Reader` makes a `Subject` of each."""
