"""The coefficients of the similar-triangles method, in a form that cannot overflow."""

import math

from ...common.state import Stateful


class SimilarTriangles(Stateful):
    """`weight` is the newest point's share in the averages, and `step` the step of the auxiliary point."""

    def __init__(self, smoothness: float, convexity: float) -> None:
        self.smoothness, self.convexity = smoothness, convexity
        self.weight, self.curvature = 1.0, smoothness + convexity

    @property
    def step(self) -> float:
        return self.weight / self.curvature

    def advance(self) -> None:
        self.weight = 2 / (1 + math.sqrt(1 + 4 * self.smoothness / self.curvature))
        self.curvature += self.weight * (self.convexity - self.curvature)
