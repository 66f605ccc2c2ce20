"""What `fit` and the estimators work out after the solve: the last digits, standard errors and test scores."""
