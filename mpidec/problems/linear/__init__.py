"""Linear models: a loss of each row's linear predictor, with its gradient, Hessian and dual oracle."""
