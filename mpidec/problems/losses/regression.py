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
    label_noun = "count"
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
class Tweedie(Loss):
    """Half the deviance of a compound Poisson-gamma model, whose variance is the mean to a power p between 1 and 2.

    Under the log link, and with a = 2 - p and b = p - 1, it is  e^(a t) / a + y e^(-b t) / b  less its least value.
    """

    name = kernel = "tweedie"
    parameter_name = "power"
    parameter = 1.5
    label_rule = "the tweedie loss needs targets from 0 up"
    has_standard_errors = True

    def check_parameter(self) -> None:
        if not 1 < self.parameter < 2:
            raise InputError(
                f"--power must lie strictly between 1 and 2, not {self.parameter:g}; "
                "a power of 1 is --loss poisson, and one of 2 is --loss gamma"
            )

    @property
    def _rates(self) -> tuple[float, float]:
        """a and b"""
        return 2 - self.parameter, self.parameter - 1

    def _terms(self, t: Array, y: Array) -> tuple[Array, Array]:
        """e^(a t) and y e^(-b t), whose difference is the derivative."""
        a, b = self._rates
        return bounded_exp(a * t), y * bounded_exp(-b * t)

    def value(self, t: Array, y: Array) -> Array:
        """In a form in which nothing cancels."""
        a, b = self._rates
        excess = t - np.log(np.where(y > 0, y, 1))
        relative = exp_above_tangent(a * excess) / a + exp_above_tangent(-b * excess) / b
        return np.where(y > 0, y**a * relative, bounded_exp(a * t) / a)

    def derivative(self, t: Array, y: Array) -> Array:
        rising, falling = self._terms(t, y)
        return rising - falling

    def second_derivative(self, t: Array, y: Array) -> Array:
        a, b = self._rates
        rising, falling = self._terms(t, y)
        return a * rising + b * falling

    def curvature_bound(self, t: Array, y: Array, ahead: Array, reach: float) -> Array:
        """Never below y^a, the curvature of an exact fit, or a long step would overshoot that."""
        if not reach:
            return self.second_derivative(t, y)
        at_the_ends = np.maximum(self.second_derivative(t - reach, y), self.second_derivative(t + reach, y))
        return np.maximum(at_the_ends, y ** self._rates[0])

    def fenchel_gap(self, t: Array, change: Array, y: Array) -> Array:
        """Any split of the change between the two exponentials bounds it, by a Kullback-Leibler divergence for each.

        A split in proportion to their curvatures is best for a small change. A large one goes to the term that grows.
        """
        a, b = self._rates
        rising, falling = self._terms(t, y)
        step = change / (a * rising + b * falling)
        split = divergence(a * rising * step, rising) / a + divergence(-b * falling * step, falling) / b
        upwards = divergence_of_growth(change, rising) / a
        downwards = np.where(falling > 0, divergence_of_growth(-change, np.maximum(falling, 1e-300)) / b, np.inf)
        return np.fmin(split, np.fmin(upwards, downwards))

    def refuses(self, y: Array) -> Array:
        return y < 0

    def prediction(self, t: Array) -> Array:
        return np.exp(t)

    def predictor_size(self, y: Array) -> Array:
        return np.abs(np.log(np.where(y > 0, y, 1)))

    def has_no_minimum(self, y: Array) -> Array:
        return y == 0

    def information(self, t: Array, y: Array) -> Array:
        return self._terms(t, y)[0]

    def pearson_residuals(self, t: Array, y: Array) -> Array:
        return -self.derivative(t, y) / np.sqrt(self.information(t, y))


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
