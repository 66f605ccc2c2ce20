"""What a method can do, what it is asked to do, and why the two may not fit."""

import math
from collections.abc import Mapping
from enum import Flag, auto
from typing import NamedTuple

MOST_FOR_A_MATRIX = 4096  # features. Such a matrix takes 134 MB, and a method holds several
MOST_PRICES = 3072  # that pass through one node. Their matrix then takes under a second to factorise


class Trait(Flag):
    SMOOTH = auto()  # minimises smooth losses
    NONSMOOTH = auto()  # minimises hinge and absolute losses
    LIPSCHITZ = auto()  # minimises anything with a bounded subgradient
    BARYCENTER = auto()
    COUPLED = auto()  # finds the prices of constraints that tie the nodes' own variables
    OWN_SETS = auto()  # each node may have a prox of its own
    EQUALITIES = auto()  # penalises linear equalities, with no prox
    FUNCTION = auto()  # needs only gradients, so it takes a user's function
    ONLINE = auto()  # needs only draws
    PROX = auto()  # takes any penalty or constraint through its proximal map
    NONSMOOTH_L1 = auto()  # takes l1 only beside a nonsmooth loss
    NO_L2 = auto()  # needs no strong convexity
    DIRECTED = auto()
    UNBALANCED = auto()  # needs no doubly stochastic weights
    BY_LINK = auto()  # needs no weights at all, only a way back on each link
    LINK_FAILURE = auto()  # this and the next three are faults that it bears
    CHANGING_GRAPH = auto()
    MESSAGE_LOSS = auto()
    SLEEP = auto()
    COMPRESS = auto()  # sends one sequence that converges, so its changes can be quantised
    SUBLINEAR = auto()  # which sets the default tolerance
    PRECONDITIONS = auto()  # can step with a learned preconditioner, which also frees it from needing l2
    PRECONDITIONS_BY_DEFAULT = auto()  # even when it is named
    AVERAGES = auto()  # without a penalty, its answer is the mean of its iterates
    LINE_SEARCH = auto()  # needs no estimate of the smoothness
    PROBING = auto()  # learns the curvature as it goes, which lets `auto` take it without l2
    TREE = auto()  # sums exactly along a spanning tree, in place of gossip
    MATRIX = auto()  # needs a features x features matrix
    PRIMAL = auto()  # needs rows, but nothing of their duals
    SEPARABLE = auto()  # takes only penalties that are sums over coordinates, and with MATRIX linear constraints
    SAMPLES = auto()  # is meant to draw rows
    THEORY = auto()  # its theorem's constants differ from the practical ones
    CHANGING = LINK_FAILURE | CHANGING_GRAPH
    LOSSY = MESSAGE_LOSS | SLEEP


FAULTS = {
    Trait.LINK_FAILURE: "--link-failure",
    Trait.CHANGING_GRAPH: "a graph that changes",
    Trait.MESSAGE_LOSS: "--message-loss",
    Trait.SLEEP: "--sleep",
}


def traits_where(holds: Mapping[Trait, object]) -> Trait:
    return Trait(sum(trait.value for trait in holds if holds[trait]))


class NetworkNeeds(NamedTuple):
    """What the network asks of a method. The texts name the cause."""

    directed: bool = False  # the weights are not symmetric
    one_way: bool = False
    unbalanced: str | None = None
    faults: Trait = Trait(0)
    compressed: bool = False
    confidential: bool = False  # only masked sums may travel

    @property
    def causes(self) -> list[str]:
        graph = (self.unbalanced or "a directed graph") if self.directed else None
        faults = [text for fault, text in FAULTS.items() if fault in self.faults]
        return [cause for cause in (graph, *faults, "--compress" if self.compressed else None) if cause]


class Task(NamedTuple):
    what: str  # for messages
    needs: Trait  # any one of these
    strongly_convex: bool = True
    penalty: str | None = None  # as the user asked for it
    only_l1: bool = True
    function: bool = False
    online: bool = False
    concave_terms: bool = False
    primal_only: str | None = None  # what rules out the methods that work on the rows' duals
    no_preconditioner: str | None = None  # why there can be none
    features: int = 0  # that some row has; 0 until the data is read
    rows: float = 0  # on a node
    stored: float = 0  # values in a row
    dual_condition: float = math.inf  # the longest row's squared length over N l2, for a nonsmooth loss on wide rows
    network: NetworkNeeds = NetworkNeeds()
    precondition: bool = False
    is_constrained: bool = False  # by more than a plain set, so that its runs report a violation
    suits_gossip: bool = False  # all coupled variables curve, and local solves are quick
    widest_front: int = 0  # the most coupling constraints that pass through one node
    has_hessian: bool = False  # a user has given it, or for coupled variables it can be afforded
    is_polyhedral: bool = False  # a function's penalty has only l1, bounds and linear constraints
    constraints: int = 0  # the linear ones that all nodes know
    has_pieces: bool = False  # l1 or bounds beside those
    has_terms: bool = False  # a function that gossip can draw from
    only_equalities: bool = False  # are its penalty
    own_sets: bool = False
    smoothness_is_estimated: bool = False  # by probing a function, so it may prove too small
    wants_speed: bool = False  # its user wants a model, and does not study gossip

    @property
    def coupled(self) -> bool:
        return Trait.COUPLED in self.needs

    @property
    def smooth(self) -> bool:
        return Trait.SMOOTH in self.needs


def takes_a_free_intercept(traits: Trait) -> bool:
    """The methods that work on the rows' duals do not. Nor do they take whatever else is `primal_only`."""
    return bool(traits & (Trait.FUNCTION | Trait.MATRIX | Trait.PRIMAL))


def objection(traits: Trait, task: Task) -> str | None:
    """Why a method with these traits cannot do the task, if it cannot."""
    return _to_the_problem(traits, task) or _to_the_network(traits, task.network)


def _to_the_problem(traits: Trait, task: Task) -> str | None:
    if task.own_sets and Trait.OWN_SETS in traits and task.smooth and not task.online:
        return None  # each such method takes any smooth function, preconditioned or not
    if not traits & task.needs:
        return f"cannot {task.what}"
    if task.coupled:
        return _to_coupled_variables(traits, task)
    if task.own_sets:
        return "cannot take --local-constraint here" if Trait.OWN_SETS in traits else "cannot take --local-constraint"
    if task.function and Trait.FUNCTION not in traits:
        return "needs the rows of a linear model"
    if task.primal_only and not takes_a_free_intercept(traits):
        return f"cannot take {task.primal_only}"
    if task.online and Trait.ONLINE not in traits:
        return "needs exact gradients or stored terms, so it cannot run online"
    takes_l1 = Trait.NONSMOOTH_L1 in traits and Trait.NONSMOOTH in task.needs and task.only_l1
    penalised = Trait.EQUALITIES in traits and task.only_equalities
    if task.penalty and Trait.EQUALITIES in traits and task.is_constrained and not penalised:
        return "penalises only constraints that are equalities, with no bounds, l1 or other set beside them"
    if task.penalty and not (Trait.PROX in traits or takes_l1 or penalised):
        return f"has no proximal step, so it cannot take {task.penalty}"
    if task.penalty and Trait.SEPARABLE in traits and not _has_prox_by_hessian(traits, task):
        return f"needs a prox in the norm of its Hessian, which is not known for this {task.penalty}"
    if Trait.MATRIX in traits and task.features > MOST_FOR_A_MATRIX:
        size = f"{task.features:,} x {task.features:,}"
        return f"needs a {size} matrix in memory, and takes at most {MOST_FOR_A_MATRIX:,} features"
    if task.precondition and Trait.PRECONDITIONS not in traits:
        return "cannot take --precondition on"
    if not (task.strongly_convex or task.precondition or Trait.NO_L2 in traits):
        unless = ""
        if task.function:
            unless = " without convexity"
        elif Trait.PRECONDITIONS in traits:
            unless = " without --precondition on"
        return f"needs strong convexity, so it cannot take --l2 0{unless}"
    return None


def _has_prox_by_hessian(traits: Trait, task: Task) -> bool:
    """Linear constraints need that matrix itself."""
    is_known = task.is_polyhedral if task.function else not task.no_preconditioner
    return is_known and (Trait.MATRIX in traits or not task.is_constrained)


def _to_coupled_variables(traits: Trait, task: Task) -> str | None:
    if not (task.strongly_convex or Trait.NO_L2 in traits):
        return "needs strongly convex functions, so every rank with variables must give its convexity"
    if Trait.TREE in traits and task.widest_front > MOST_PRICES:
        count = f"{task.widest_front:,} pass through one rank here"
        return f"factorises a matrix of the coupling constraints, and takes at most {MOST_PRICES:,}, but {count}"
    if Trait.TREE in traits and not task.has_hessian:
        return "needs each rank's Hessian, which is too large to be found from the gradient; pass hess"
    return None


def _to_the_network(traits: Trait, network: NetworkNeeds) -> str | None:
    if network.confidential and Trait.TREE not in traits:
        return "gossips, which shows each site's gradients to its neighbours, so it needs --confidential off"
    if network.confidential and Trait.ONLINE in traits:
        return "sums over a few drawn rows at a time, so it needs --confidential off"
    for kind, need in ((Trait.LOSSY, "every message to arrive"), (Trait.CHANGING, "fixed links")):
        for fault, text in FAULTS.items():
            if fault in kind & network.faults and fault not in traits:
                return f"does not claim to bear {text}" if traits & kind else f"needs {need}, so it cannot take {text}"
    if network.compressed and Trait.COMPRESS not in traits:
        return "cannot take --compress"
    if Trait.BY_LINK in traits:
        return "needs a way back on each link, so it cannot run on a directed graph" if network.one_way else None
    if network.directed and Trait.DIRECTED not in traits:
        return "needs symmetric weights, so it cannot run on a directed graph"
    if network.unbalanced and Trait.UNBALANCED not in traits:
        return f"needs doubly stochastic weights, so it cannot run on {network.unbalanced}"
    return None
