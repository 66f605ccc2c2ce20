"""The coefficients of the similar-triangles method (Dvinskikh and Gasnikov, Algorithm 1, line 2)."""

import math

from ...common.state import Stateful


class SimilarTriangles(Stateful):
    """The paper's A_k grows without bound and overflows, so this keeps two ratios:

        weight    = alpha_(k+1) / A_(k+1)            t in the recursions: the newest point's weight in the averages
        curvature = (1 + A_(k+1) mu) / A_(k+1)       so that step = alpha_(k+1) / (1 + A_(k+1) mu), which is s in them

    alpha_(k+1) is the root of  L alpha^2 = A_(k+1) (1 + A_k mu). The printed line 2 lacks a square in that root.
    """

    def __init__(self, smoothness: float, convexity: float) -> None:
        self.smoothness = smoothness
        self.convexity = convexity
        self.weight = 1.0
        self.curvature = smoothness + convexity

    @property
    def step(self) -> float:
        return self.weight / self.curvature

    def advance(self) -> None:
        self.weight = 2 / (1 + math.sqrt(1 + 4 * self.smoothness / self.curvature))
        self.curvature += self.weight * (self.convexity - self.curvature)
