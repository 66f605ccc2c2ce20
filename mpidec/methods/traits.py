"""What a method can do, what it is asked to do, and why the two may not fit."""

from dataclasses import dataclass
from enum import Flag, auto
from typing import NamedTuple

MOST_FOR_A_MATRIX = 4096


class Trait(Flag):
    SMOOTH = auto()  # minimises smooth losses
    KINKED = auto()  # minimises hinge and absolute losses
    LIPSCHITZ = auto()  # minimises anything with bounded slopes
    BARYCENTER = auto()
    FUNCTION = auto()  # needs only gradients, so it takes a user's function
    ONLINE = auto()  # needs only draws
    PROX = auto()  # takes any penalty or constraint through its proximal map
    KINKED_L1 = auto()  # takes l1 only beside a kinked loss
    NO_L2 = auto()  # needs no strong convexity
    DIRECTED = auto()
    UNBALANCED = auto()  # needs no doubly stochastic weights
    BY_LINK = auto()  # needs no weights at all, only a way back on each link
    CHANGING = auto()  # bears links that come and go
    LOSSY = auto()  # bears lost messages and sleeping nodes
    COMPRESS = auto()  # sends one sequence that converges, so its changes can be quantised
    SUBLINEAR = auto()  # which sets the default tolerance
    METRIC = auto()  # can step in a learned metric, which also frees it from needing l2
    PROBING = auto()  # learns the curvature as it goes, which lets `auto` take it without l2
    TREE = auto()  # sums exactly along a spanning tree, in place of gossip
    MATRIX = auto()  # needs a features x features matrix
    SEPARABLE = auto()  # takes only penalties that are sums over coordinates
    SAMPLES = auto()  # is meant to draw rows
    THEORY = auto()  # its theorem's constants differ from the practical ones


class NetworkNeeds(NamedTuple):
    """What the network asks of a method. The texts name the cause."""

    directed: bool = False  # the weights are not symmetric
    one_way: bool = False
    unbalanced: str | None = None
    changing: str | None = None
    lossy: str | None = None
    compressed: bool = False

    @property
    def causes(self) -> list[str]:
        graph = [self.unbalanced or "a directed graph"] * self.directed
        return [cause for cause in (*graph, self.changing, self.lossy, "--compress" * self.compressed) if cause]


@dataclass(frozen=True)
class Task:
    what: str  # for messages
    needs: Trait  # any one of these
    strongly_convex: bool = True
    penalty: str | None = None  # as the user asked for it
    only_l1: bool = True
    function: bool = False
    online: bool = False
    concave_terms: bool = False
    primal_only: str | None = None  # what rules out the methods that work on the rows' duals
    no_metric: str | None = None  # why there can be none
    features: int = 0  # until the data is read
    network: NetworkNeeds = NetworkNeeds()
    precondition: bool = False

    @property
    def smooth(self) -> bool:
        return Trait.SMOOTH in self.needs


def objection(traits: Trait, task: Task) -> str | None:
    kinked_l1 = Trait.KINKED_L1 in traits and Trait.KINKED in task.needs and task.only_l1
    weak, network = not (task.strongly_convex or task.precondition), task.network
    faults = [
        (not traits & task.needs, f"cannot {task.what}"),
        (task.function and Trait.FUNCTION not in traits, "needs the rows of a linear model"),
        (task.primal_only and not traits & (Trait.FUNCTION | Trait.MATRIX), f"cannot take {task.primal_only}"),
        (task.online and Trait.ONLINE not in traits, "needs exact gradients or stored terms, so it cannot run online"),
        (
            task.penalty and not (Trait.PROX in traits or kinked_l1),
            f"has no proximal step, so it cannot take {task.penalty}",
        ),
        (
            task.penalty and task.no_metric and Trait.SEPARABLE in traits,
            f"needs a prox in its metric, which is not known for this {task.penalty}",
        ),
        (
            Trait.MATRIX in traits and task.features > MOST_FOR_A_MATRIX,
            f"needs a {task.features:,} x {task.features:,} matrix in "
            f"memory, and takes at most {MOST_FOR_A_MATRIX:,} features",
        ),
        (task.precondition and Trait.METRIC not in traits, "cannot take --precondition on"),
        (
            weak and Trait.NO_L2 not in traits,
            "needs strong convexity, so it cannot take --l2 0"
            + (" without convexity" if task.function else " without --precondition on" * (Trait.METRIC in traits)),
        ),
        (
            network.lossy and Trait.LOSSY not in traits,
            f"needs every message to arrive, so it cannot take {network.lossy}",
        ),
        (network.changing and Trait.CHANGING not in traits, f"needs fixed links, so it cannot take {network.changing}"),
        (network.compressed and Trait.COMPRESS not in traits, "cannot take --compress"),
        (
            network.one_way and Trait.BY_LINK in traits,
            "needs a way back on each link, so it cannot run on a directed graph",
        ),
        (
            network.directed and not traits & (Trait.DIRECTED | Trait.BY_LINK),
            "needs symmetric weights, so it cannot run on a directed graph",
        ),
        (
            network.unbalanced and not traits & (Trait.UNBALANCED | Trait.BY_LINK),
            f"needs doubly stochastic weights, so it cannot run on {network.unbalanced}",
        ),
    ]
    return next((text for fault, text in faults if fault), None)
