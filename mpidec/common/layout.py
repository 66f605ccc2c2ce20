"""Where the coefficients and the intercepts sit in the flat vector x that methods work on."""

from typing import Any, NamedTuple

import numpy as np

from .state import Array


class Layout(NamedTuple):
    """For each class in turn, x holds its coefficients and then any intercept. Two-class losses have one class."""

    features: int
    classes: int = 1
    intercept: bool = False
    free_intercept: bool = False  # no penalty touches it

    @property
    def columns(self) -> int:
        """Of the rows, where an intercept is a last column of ones."""
        return self.features + 1 if self.intercept else self.features

    @property
    def size(self) -> int:
        return self.classes * self.columns

    @property
    def coef_shape(self) -> tuple[int, ...]:
        return (self.classes, self.features) if self.classes > 1 else (self.features,)

    def split(self, x: Array) -> tuple[Array, Array]:
        """The coefficients and the intercepts, which are 0 if there are none. x may be a stack of vectors."""
        if self.classes > 1:
            x = x.reshape(*x.shape[:-1], self.classes, self.columns)
        return (x[..., :-1], x[..., -1]) if self.intercept else (x, np.zeros(x.shape[:-1]))

    def join(self, coef: Any, intercept: Any) -> Array:
        """The inverse of `split`, for one vector. A single value stands for all its places."""
        x = np.empty((self.classes, self.columns), np.result_type(coef, intercept))
        x[:, : self.features] = coef
        if self.intercept:
            x[:, -1] = intercept
        return x.ravel()

    def penalised(self, weight: float) -> Array:
        """A penalty's weight for each coordinate."""
        return self.join(float(weight), 0.0 if self.free_intercept else float(weight))

    def unpenalised(self) -> Array | None:
        """A mask of the free intercepts, if there are any."""
        return self.join(False, True) if self.free_intercept else None

    def intercepts_first(self) -> Array:
        """The coordinates in the order in which a table of terms lists them."""
        places = np.arange(self.size).reshape(self.classes, self.columns)
        return (np.roll(places, 1, axis=1) if self.intercept else places).ravel()
