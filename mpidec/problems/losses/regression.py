"""The losses for targets that are numbers."""

import numpy as np

from ...common.state import Array
from ...errors import InputError
from .base import Loss, built_in
from .special import bounded_exp, divergence, divergence_of_growth, exp_above_tangent, xlogx


@built_in
class Squared(Loss):
    name = kernel = "squared"
    curvature = 1.0
    quadratic = has_standard_errors = uses_student_t = True

    def value(self, t: Array, y: Array) -> Array:
        return (t - y) ** 2 / 2

    def derivative(self, t: Array, y: Array) -> Array:
        return t - y

    def second_derivative(self, t: Array, y: Array) -> Array:
        return np.ones_like(t)

    def curvature_bound(self, t: Array, y: Array, ahead: Array, reach: float) -> Array:
        return np.ones_like(t)

    def fenchel_gap(self, t: Array, change: Array, y: Array) -> Array:
        return change**2 / 2

    def pearson_residuals(self, t: Array, y: Array) -> Array:
        return y - t


@built_in
class Poisson(Loss):
    name = kernel = "poisson"
    label_rule = "a count must not be negative"
    has_standard_errors = True

    def value(self, t: Array, y: Array) -> Array:
        """e^t - y t less its least value, in a form in which nothing cancels."""
        return np.where(y > 0, y * exp_above_tangent(t - np.log(np.where(y > 0, y, 1))), bounded_exp(t))

    def constant(self, y: Array) -> Array:
        return y - xlogx(y)

    def derivative(self, t: Array, y: Array) -> Array:
        return bounded_exp(t) - y

    def refuses(self, y: Array) -> Array:
        return y < 0

    def prediction(self, t: Array) -> Array:
        return np.exp(t)

    def has_no_minimum(self, y: Array) -> Array:
        return y == 0

    def second_derivative(self, t: Array, y: Array) -> Array:
        return bounded_exp(t)

    def curvature_bound(self, t: Array, y: Array, ahead: Array, reach: float) -> Array:
        """Never below the count itself, or a long step would overshoot it."""
        return np.maximum(bounded_exp(t + reach), y) if reach else bounded_exp(t)

    def fenchel_gap(self, t: Array, change: Array, y: Array) -> Array:
        return divergence(change, bounded_exp(t))


@built_in
class Gamma(Loss):
    """Half the gamma deviance under a log link: y/m - 1 - log(y/m) for the mean m = e^t."""

    name = kernel = "gamma"
    label_rule = "the gamma loss needs targets above 0"
    has_standard_errors = True

    def value(self, t: Array, y: Array) -> Array:
        return exp_above_tangent(np.log(y) - t)

    def derivative(self, t: Array, y: Array) -> Array:
        return 1 - y * bounded_exp(-t)

    def refuses(self, y: Array) -> Array:
        return y <= 0

    def prediction(self, t: Array) -> Array:
        return np.exp(t)

    def predictor_size(self, y: Array) -> Array:
        return np.abs(np.log(y))

    def second_derivative(self, t: Array, y: Array) -> Array:
        return y * bounded_exp(-t)

    def curvature_bound(self, t: Array, y: Array, ahead: Array, reach: float) -> Array:
        """Never below 1, the curvature of an exact fit, or a long step would overshoot that."""
        return np.maximum(y * bounded_exp(reach - t), 1.0) if reach else self.second_derivative(t, y)

    def fenchel_gap(self, t: Array, change: Array, y: Array) -> Array:
        """A Kullback-Leibler divergence. The second bound serves targets near 0, whose curvature is tiny."""
        mass = np.maximum(self.second_derivative(t, y), 1e-300)
        return np.where(-change > mass, divergence_of_growth(-change, mass), divergence(-change, mass))

    def information(self, t: Array, y: Array) -> Array:
        return np.ones_like(t)

    def pearson_residuals(self, t: Array, y: Array) -> Array:
        return -self.derivative(t, y)


@built_in
class Absolute(Loss):
    name = kernel = "absolute"
    smooth = False
    lipschitz = True

    def value(self, t: Array, y: Array) -> Array:
        return np.abs(t - y)

    def derivative(self, t: Array, y: Array) -> Array:
        return np.sign(t - y)

    def derivative_range(self, y: Array) -> tuple[Array, Array]:
        return -np.ones_like(y), np.ones_like(y)


@built_in
class Quantile(Loss):
    """The pinball loss."""

    name = kernel = "quantile"
    parameter_name = "quantile"
    parameter = 0.5
    smooth = False
    lipschitz = True

    def check_parameter(self) -> None:
        if not 0 < self.parameter < 1:
            raise InputError(f"--quantile must be a level between 0 and 1, not {self.parameter:g}")

    def value(self, t: Array, y: Array) -> Array:
        return np.maximum((1 - self.parameter) * (t - y), self.parameter * (y - t))

    def derivative(self, t: Array, y: Array) -> Array:
        return np.select([t > y, t < y], [1 - self.parameter, -self.parameter])

    def derivative_range(self, y: Array) -> tuple[Array, Array]:
        return np.full_like(y, -self.parameter), np.full_like(y, 1 - self.parameter)
