"""A user's function, called with checks. Whatever it returns, the rest of the package sees a float and a flat array."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.state import Array
from ...errors import InputError

MOST_DRAWS = 8192  # in one call, which bounds the memory that a user's function needs
_AS_REAL = "treat the real and the imaginary parts as separate real variables"


@dataclass
class Objective:
    fun: Callable[..., Any]
    x0: Array
    terms: int | None = None
    online: bool = False
    smooth: bool = True
    smoothness: float | None = None
    convexity: float = 0.0
    hess: Callable[[Array], Any] | None = None
    rank: int = 0
    calls: int = 0
    forgiving: bool = False  # while a step may still prove too long, a NaN is the step's fault
    into_set: Callable[[Array], Array] | None = None  # outside which the function need not be defined

    def check(self, may_be_empty: bool = False) -> None:
        if np.iscomplexobj(self.x0):
            raise InputError(f"rank {self.rank}: x0 is complex; {_AS_REAL}")
        try:
            self.x0 = np.array(self.x0, dtype=float)
            self.convexity = float(self.convexity)
            self.smoothness = None if self.smoothness is None else float(self.smoothness)
        except (TypeError, ValueError) as error:
            raise InputError(f"x0, smoothness and convexity must be real numbers ({error})") from None
        faults = {
            "fun must be a function": not callable(self.fun) and self.x0.size > 0,
            "hess must be a function that returns the Hessian": self.hess is not None and not callable(self.hess),
            "hess is for a smooth function with exact gradients": self.hess is not None
            and (self.online or not self.smooth),
            "x0 must hold at least one number, and only finite ones": not (
                (self.x0.size or may_be_empty) and np.isfinite(self.x0).all()
            ),
            "terms must be a whole number from 1 up": self.terms is not None
            and not (isinstance(self.terms, int | np.integer) and self.terms > 0),
            "an online function has no terms; pass only one of the two": self.online and self.terms is not None,
            "convexity must be a finite number from 0 up": not 0 <= self.convexity < math.inf,
            "smoothness must be finite, above 0, and at least the convexity": self.smoothness is not None
            and not (0 < self.smoothness < math.inf and self.smoothness >= self.convexity),
            "a function that is not smooth has no smoothness": not self.smooth and self.smoothness is not None,
        }
        for fault in filter(faults.get, faults):
            raise InputError(f"rank {self.rank}: {fault}")

    def __call__(self, x: Array, *draw: Any) -> tuple[float, Array]:
        """Outside the set, it goes on along the tangent at the nearest point within."""
        if not (len(x) or callable(self.fun)):
            return 0.0, x
        if self.into_set is None:
            return self._checked(x, *draw)
        if not np.abs(x).max() < 1e150:  # a method has blown up
            return math.nan, np.full(len(x), np.nan)
        value, gradient = self._checked(inside := self.into_set(x), *draw)
        return value if (inside == x).all() else value + float(gradient @ (x - inside)), gradient

    def _real(self, answer: Any) -> Array:
        if (numbers := np.asarray(answer)).dtype.kind == "c" and numbers.imag.any():
            raise InputError(f"rank {self.rank}: fun returned complex numbers; {_AS_REAL}")
        return np.array(numbers.real, dtype=float)

    def _checked(self, x: Array, *draw: Any) -> tuple[float, Array]:
        self.calls += 1
        answer = self.fun(x.reshape(self.x0.shape).copy(), *draw)
        try:
            value, gradient = answer
            if not isinstance(value, float):
                value = self._real(value.item() if hasattr(value, "item") else value).item()
            value = float(value)
            gradient = self._real(gradient)
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError):
            raise InputError(f"rank {self.rank}: fun must return a number and a gradient, not {answer!r:.60}") from None
        if gradient.shape != self.x0.shape and self.x0.size:
            raise InputError(
                f"rank {self.rank}: fun returned a gradient of shape {gradient.shape}, but x0 has {self.x0.shape}"
            )
        gradient = gradient.reshape(-1)[: len(x)]
        if not math.isfinite(value + gradient.dot(gradient)) and not self.forgiving and np.abs(x).max(initial=0) < 1e50:
            what = "NaN" if math.isnan(value) or np.isnan(gradient).any() else "an infinity"
            raise InputError(
                f"rank {self.rank}: fun returned {what} at x = {np.array2string(x, threshold=6, precision=4)}"
            )
        return value, gradient

    def hessian(self, x: Array, l2: float = 0.0) -> Any:
        """What `hess` returns, as a symmetric sparse matrix, with l2 on its diagonal."""
        from scipy import sparse

        if not (self.hess and len(x)):
            return np.full(len(x), l2)
        answer = self.hess(x.reshape(self.x0.shape).copy())
        if hasattr(answer, "matmat"):  # SciPy's LinearOperator
            answer = answer.matmat(np.eye(answer.shape[1]))
        try:
            matrix = sparse.csr_array(answer if sparse.issparse(answer) else np.atleast_2d(answer))
        except (TypeError, ValueError):
            raise InputError(f"rank {self.rank}: hess must return a matrix of numbers, not {answer!r:.60}") from None
        if matrix.shape != (len(x), len(x)):
            raise InputError(f"rank {self.rank}: hess returned the shape {matrix.shape}, but x0 has {len(x)} entries")
        if matrix.dtype.kind == "c" or not np.isfinite(matrix.data).all():
            raise InputError(f"rank {self.rank}: hess returned NaN, an infinity or complex numbers")
        return (matrix + matrix.T) / 2 + l2 * sparse.eye_array(len(x), format="csr")

    def mean_of_draws(self, x: Array, random: np.random.Generator, count: int) -> tuple[float, Array]:
        sizes = [min(MOST_DRAWS, count - first) for first in range(0, count, MOST_DRAWS)]
        parts = [(size / count, *self(x, random, size)) for size in sizes]
        return sum(weight * value for weight, value, _ in parts), np.sum([weight * g for weight, _, g in parts], axis=0)
