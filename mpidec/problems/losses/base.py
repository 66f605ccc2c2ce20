"""What a loss is. It owns all that depends on it: its valid labels, its link, its curvature and its errors."""

from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...state import Array

if TYPE_CHECKING:
    from ...options import Options


class Loss:
    """A convex function of a margin t = a . x and a label y, which is never negative.

    A subclass needs `name`, `value` and `slope`. The other methods have general forms, which a formula improves on.
    """

    name: str
    built_in = False
    kernel: str | None = None  # its compiled twin in `kernels.h`; without one, the NumPy methods run
    tilt = 1.0, 1.0  # multiplies the kernel's slopes below and above 0

    smooth = True  # else it is the largest of u (t - y) over the u of `slope_range`
    curvature = np.inf  # the largest second derivative
    lipschitz = False  # slopes lie in [-1, 1]
    quadratic = False  # it is (t - y)^2 / 2
    self_concordant = False  # the third derivative is at most the second

    classifies = False  # labels arrive as -1 and +1
    multiclass = False  # or as 0, 1, 2 and so on, and a row has a margin for each class
    has_probabilities = False
    label_rule = ""  # for the message about a label that `refuses` marks, as in "a count must not be negative"

    has_standard_errors = False
    uses_student_t = False  # for its tests, in place of the normal law

    def configured(self, options: "Options") -> "Loss":
        """The loss under these options, which it may refuse."""
        if options.quantile is not None:
            raise InputError("--quantile needs --loss quantile")
        return self

    def value(self, t: Array, y: Array) -> Array:
        raise NotImplementedError

    def slope(self, t: Array, y: Array) -> Array:
        raise NotImplementedError

    def constant(self, y: Array) -> Array | None:
        """What `value` leaves out of the reported objective, so as to be never negative."""
        return None

    def refuses(self, y: Array) -> Array | None:
        """A mask of the labels that it cannot take."""
        return None

    def prediction(self, t: Array) -> Array:
        """The inverse of the link, for a loss that does not classify."""
        return t

    def margin_size(self, y: Array) -> Array:
        """About how large a margin is that fits each label, which sets the level of its rounding."""
        return np.abs(y)

    def probabilities(self, t: Array) -> Array:
        """A column for each class, from margins that have a row for each row of data."""
        raise NotImplementedError

    def slope_range(self, y: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    @property
    def may_fade(self) -> bool:
        """Whether some label makes `has_no_minimum` true."""
        return bool(np.any(self.has_no_minimum(np.zeros(1))))

    def has_no_minimum(self, y: Array) -> Array | bool:
        """Whether the loss falls towards 0 without end, so that a row's slope can head for 0 and never get there."""
        return self.classifies

    def second_derivative(self, t: Array, y: Array) -> Array:
        h = 1e-6 * (1 + np.abs(t))
        return np.clip((self.slope(t + h, y) - self.slope(t - h, y)) / (2 * h), 0, self.curvature)

    def envelope(self, t: Array, y: Array, ahead: Array, reach: float) -> Array:
        """The largest curvature within `reach` of t, and as far as `ahead` of it.

        Without a formula it is the steepest chord of the slope from t, since such a loss has no natural unit.
        """
        if not reach:
            return self.second_derivative(t, y)
        steepest, slope, unit = self.second_derivative(t, y), self.slope(t, y), np.abs(t - y) + 1e-3
        for run in (sign * 2.0**k * unit for k in (-8, -6, -4, -2, -1, 0, 0.3, 1, 3) for sign in (-1, 1)):
            steepest = np.fmax(steepest, (self.slope(t + run, y) - slope) / run)
        return np.minimum(1.5 * steepest, self.curvature)

    def fenchel_gap(self, t: Array, change: Array, y: Array) -> Array:
        """At least loss(t) + loss*(u) - u t for u = slope + change: infinite if no margin has the slope u."""
        # It is the area between u and the slopes, so at most the change times any distance that passes u.
        slope, gaps = self.slope(t, y), np.where(change == 0, 0, np.inf)
        reach = 1.1 * change / np.maximum(self.second_derivative(t, y), 1e-12 * self.curvature)
        for _ in range(50):
            if not len(open_ := np.flatnonzero(np.isinf(gaps))):
                break
            passed = (self.slope(t[open_] + reach[open_], y[open_]) - slope[open_]) / change[open_] >= 1
            gaps[open_[passed]] = (change * reach)[open_[passed]]
            reach = 2 * reach + np.copysign(np.spacing(np.abs(t)), reach)
        return gaps

    def information(self, t: Array, y: Array) -> Array:
        """A row's expected curvature, on which standard errors rest. Under a canonical link it is the observed one."""
        return self.envelope(t, y, np.zeros_like(t), 0)

    def pearson_residuals(self, t: Array, y: Array) -> Array | None:
        """Their mean square estimates the dispersion. None if the family fixes that at 1."""
        return None


BUILT_IN: dict[str, Loss] = {}


def built_in(kind: type[Loss]) -> type[Loss]:
    """Offer a loss under its name, to the commands, to `solve` and to saved models."""
    kind.built_in = True
    BUILT_IN[kind.name] = kind()
    return kind
