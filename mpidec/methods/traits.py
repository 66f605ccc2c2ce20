"""What a method can do, and what it is asked to do."""

from dataclasses import dataclass
from enum import Flag, auto

from ..problems.losses import Loss


class Trait(Flag):
    SMOOTH = auto()  # minimises smooth losses
    KINKED = auto()  # minimises hinge and absolute losses
    LIPSCHITZ = auto()  # minimises any loss with bounded slopes
    BARYCENTER = auto()
    PROX = auto()  # takes a penalty through its proximal map
    KINKED_L1 = auto()  # takes l1 only beside a kinked loss
    NO_L2 = auto()  # needs no strong convexity
    DIRECTED = auto()
    SUBLINEAR = auto()  # which sets the default tolerance
    METRIC = auto()  # can step in a learned metric, which also frees it from needing l2
    THEORY = auto()  # its theorem's constants differ from the practical ones


@dataclass(frozen=True)
class Task:
    """`loss` is None for a barycenter."""

    loss: Loss | None
    strongly_convex: bool
    l1: bool
    directed: bool
    precondition: bool = False
