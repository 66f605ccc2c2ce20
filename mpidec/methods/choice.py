"""From a method's name, or `auto`, to the entry that will run.

`auto` goes down the table of `RULES`, and takes the first method that a rule offers and that can do the task. The
manual's table is made from it. `benchmarks/choices.py` measures its order.
"""

from collections.abc import Callable
from typing import NamedTuple, NoReturn

from ..common import costs
from ..errors import InputError, counted
from ..network.exchange import Network
from ..options import Options
from ..problems.base import Problem
from .base import Solver
from .catalogue import CATALOGUE, REGISTERED, SUFFIX, Entry, require_known, solver
from .settings import Settings
from .traits import NetworkNeeds, Task, Trait, objection

# Within both, steps on single rows' multipliers beat Newton steps, and they need only gossip.
EASY_DUAL, LOOSE_TOL = 10, 1e-3
INTERIOR_FACTORS = 35  # that the interior point method takes, as a rule
FEW_VARIABLES, VARIABLES_PER_CONSTRAINT = 300, 10  # within which a function's Hessian costs less than gossip's steps
PRODUCTS, PRODUCTS_WITH_L1 = 1000, 10_000  # and the method of multipliers


def needs_gossip(task: Task, options: Options) -> list[str]:
    """The faults that the user has asked for, or allowed."""
    causes = task.network._replace(directed=False).causes
    return causes if options.on_failure == "stop" else [*causes, "--on-failure continue"]


def _has_fixed_step(options: Options) -> bool:
    return bool(options.step_size or options.parameters == "theory")


def _is_by_hand(options: Options) -> bool:
    """A parameter that is set by hand is meant for plain gossip."""
    return _has_fixed_step(options) or bool(options.batch_size or options.mix_rounds)


class Case(NamedTuple):
    """What the rules ask of a task and its options."""

    task: Task
    options: Options

    @property
    def by_hand(self) -> bool:
        return _is_by_hand(self.options)

    @property
    def nonsmooth(self) -> bool:
        return Trait.NONSMOOTH in self.task.needs and not self.by_hand

    @property
    def wide(self) -> bool:
        """For a smooth loss: a full preconditioner is expensive."""
        task = self.task
        is_preconditioned = task.smooth and task.precondition and not (self.by_hand or task.own_sets)
        return is_preconditioned and not costs.is_narrow(task.features)

    @property
    def wide_on_a_sound_network(self) -> bool:
        return self.wide and not needs_gossip(self.task, self.options)

    @property
    def takes_sums(self) -> bool:
        """For a smooth loss: gossip is not wanted, or not allowed."""
        task = self.task
        if task.network.confidential:
            return task.smooth
        is_free = not (self.by_hand or task.own_sets or needs_gossip(task, self.options))
        return task.smooth and task.wants_speed and is_free

    @property
    def hessian_pays(self) -> bool:
        """Summing it at each step. Between sites the rounds that it saves are worth any narrow one."""
        task = self.task
        if not (task.precondition and costs.is_narrow(task.features)):
            return False
        is_quick = task.rows * costs.cheapest_gram_row(task.stored, task.features) <= costs.EXPENSIVE_GRAM
        return is_quick or task.network.confidential

    @property
    def may_sum_a_function(self) -> bool:
        task = self.task
        has_exact_gradients = task.function and task.smooth and not task.online
        return has_exact_gradients and not (self.by_hand or needs_gossip(task, self.options) or task.own_sets)

    @property
    def suits_newton(self) -> bool:
        """For a function. Gossip and L-BFGS need many projections, and are slow where constraints meet at angles."""
        task = self.task
        is_small = task.features <= max(FEW_VARIABLES, VARIABLES_PER_CONSTRAINT * task.constraints)
        return self.may_sum_a_function and bool(
            task.has_hessian or task.constraints and is_small and not task.has_terms
        )

    @property
    def has_only_l1(self) -> bool:
        return bool(self.task.penalty) and self.task.only_l1

    @property
    def matrix_fits(self) -> bool:
        return self.task.features <= costs.most_dense(self.task.rows * self.task.stored)

    @property
    def matrix_pays(self) -> bool:
        """For a nonsmooth loss. With no penalty, only a matrix can prove a bound."""
        task, size = self.task, self.task.features
        factor = task.rows * costs.cheapest_gram_row(task.stored, size) + costs.factor(size)
        product = costs.along_tree(task.rows * costs.row(task.stored, size), size)
        products = PRODUCTS_WITH_L1 if task.penalty else PRODUCTS
        is_cheaper = self.matrix_fits and INTERIOR_FACTORS * factor <= products * product
        return costs.is_narrow(size) or is_cheaper or not (task.strongly_convex or task.penalty)

    @property
    def is_like_text(self) -> bool:
        is_loose = self.options.tol is None or self.options.tol >= LOOSE_TOL
        return not (self.matrix_pays or self.matrix_fits) and self.task.dual_condition <= EASY_DUAL and is_loose


class Rule(NamedTuple):
    when: str  # for the manual
    applies: Callable[[Case], object]
    methods: tuple[str, ...]
    reason: str | None = None  # which the run prints. {coefficients} stands for their count
    staged: str | None = None  # a staged solver that runs in the method's place, under this one's name


_SLOW_IF_NONSMOOTH = "gossip is slow on a nonsmooth loss, and "
_TREE_IS_FASTER = "with {coefficients}, sums along a spanning tree of the links are over 1.5 times faster than gossip"
RULES = [
    Rule(
        "coupled variables on a graph with one-way links",
        lambda case: case.task.coupled and case.task.network.one_way,
        ("interior-point",),
        "admm needs a way back on each link",
    ),
    Rule(
        "coupled variables, if some do not curve, or a rank has more than a few constraints of its own",
        lambda case: case.task.coupled and not (case.task.suits_gossip or case.options.step_size),
        ("interior-point",),
        "gossip is slow where the functions do not curve, or the ranks have many constraints",
    ),
    Rule("other coupled variables", lambda case: case.task.coupled, ("admm",)),
    Rule("a barycenter", lambda case: Trait.BARYCENTER in case.task.needs, ("ogm-g",)),
    Rule(
        "a nonsmooth loss, where a matrix for the coefficients is affordable",
        lambda case: case.nonsmooth and case.matrix_pays,
        ("interior-point",),
        _SLOW_IF_NONSMOOTH + "a matrix for {coefficients} is affordable",
    ),
    Rule(
        "a nonsmooth loss on short, wide rows such as text, with a loose tolerance",
        lambda case: case.nonsmooth and case.is_like_text,
        ("pdstm",),
        "short rows suit steps on their multipliers, and gossip soon reaches a loose tolerance",
    ),
    Rule(
        "a nonsmooth loss on wide rows, with l1",
        lambda case: case.nonsmooth and case.has_only_l1,
        ("multipliers",),
        _SLOW_IF_NONSMOOTH + "l1 needs a matrix only for a working set of columns",
        staged="interior-point",
    ),
    Rule(
        "any other nonsmooth loss",
        lambda case: case.nonsmooth,
        ("multipliers",),
        _SLOW_IF_NONSMOOTH + "a matrix for {coefficients} is expensive",
    ),
    Rule(
        "`local_constraint` with compression, or with a parameter set by hand",
        lambda case: case.task.own_sets and (case.by_hand or case.task.network.compressed),
        ("nids",),
    ),
    Rule(
        "`local_constraint`",
        lambda case: case.task.own_sets and not case.by_hand,
        ("multipliers",),
        "gossip is slow where the ranks' sets meet at an angle",
    ),
    Rule(
        "a smooth function with `hess`, or one without `terms` that has linear constraints and not too many variables",
        lambda case: case.suits_newton,
        ("newton",),
        "with a Hessian, Newton's method needs the fewest rounds",
    ),
    Rule(
        "a smooth loss on wide rows with linear constraints and l1 or bounds, on a network without faults",
        lambda case: case.wide_on_a_sound_network and case.task.constraints and case.task.has_pieces,
        ("newton",),
        _TREE_IS_FASTER,
    ),
    Rule(
        "a smooth loss on wide rows with l1 or bounds, on a network without faults",
        lambda case: case.wide_on_a_sound_network and case.task.penalty and not case.task.is_constrained,
        ("newton-cg",),
        _TREE_IS_FASTER,
    ),
    Rule(
        "any other smooth loss on wide rows, on a network without faults",
        lambda case: case.wide_on_a_sound_network,
        ("lbfgs",),
        _TREE_IS_FASTER,
    ),
    Rule(
        "`fit`, `linear_model` or a confidential run, on narrow rows whose Hessian is quick to make",
        lambda case: case.takes_sums and case.hessian_pays,
        ("newton",),
        "with {coefficients}, Newton's method needs the fewest rounds",
    ),
    Rule(
        "those on other rows, or with a ball, a simplex or a penalty of your own",
        lambda case: case.takes_sums and (case.task.precondition or case.task.network.confidential),
        ("lbfgs",),
        "sums along a spanning tree of the links need fewer rounds than gossip",
    ),
    Rule("a function of which some rank's part is not convex", lambda case: case.task.concave_terms, ("pmgt-lsvrg",)),
    Rule("an online function", lambda case: case.task.online, ("pbstm", "bstm")),
    Rule("failing links, lost messages or sleeping nodes", lambda case: case.task.network.faults, ("admm", "diging")),
    Rule("a directed graph that is not balanced", lambda case: case.task.network.unbalanced, ("push-diging", "lbfgs")),
    Rule("a nonsmooth function", lambda case: case.task.function and not case.task.smooth, ("r-sliding",)),
    Rule(
        "anything else",
        lambda case: True,
        ("acc-vr-extra", "pstm", "vr-extra", "vr-diging", "gt-saga", "pdstm", "sliding"),
    ),
]


def choose(name: str, task: Task, options: Options) -> Entry:
    require_known(name)
    is_asked_for = options.precondition == "on"
    if name not in CATALOGUE and name.endswith(SUFFIX):
        name = name.removesuffix(SUFFIX)
        is_asked_for = True
    if is_asked_for and (task.function or not task.smooth or task.no_preconditioner and not task.penalty):
        raise InputError("--precondition on needs a linear model with a smooth loss; leave it out")
    is_wanted = is_asked_for or options.precondition == "auto" and _preconditions_by_default(name, task, options)
    task = task._replace(precondition=is_wanted and not task.no_preconditioner)
    if name == "auto":
        return _automatically(Case(task, options))
    if why_not := objection(CATALOGUE[name].traits, task):
        able = [entry.name for entry in CATALOGUE.values() if not objection(entry.traits, task)]
        raise InputError(f"{name} {why_not}; methods that can: {', '.join(able) or 'none'}")
    return _built_for(CATALOGUE[name], task)._replace(named=True)


def _preconditions_by_default(name: str, task: Task, options: Options) -> bool:
    if name == "auto":
        return not _is_by_hand(options)
    return CATALOGUE[name].has(Trait.PRECONDITIONS_BY_DEFAULT) or task.own_sets and name == "multipliers"


def _automatically(case: Case) -> Entry:
    task = case.task
    if task.network.confidential and case.by_hand:
        raise InputError(
            "--step-size, --batch-size, --mix-rounds and --parameters theory are for gossip; "
            "leave them out, or pass --confidential off"
        )
    whatever_can = Rule("", lambda case: True, tuple(CATALOGUE))
    for rule in (*RULES, whatever_can):
        for name in rule.methods if rule.applies(case) else ():
            if not objection(_traits_under_auto(CATALOGUE[name], case), task):
                entry = _with_stages(_built_for(CATALOGUE[name], task), rule, case)
                return entry._replace(reason=_reason(entry, rule, case))
    _refuse(task)


def _traits_under_auto(entry: Entry, case: Case) -> Trait:
    """A method that probes the curvature can do without l2. `auto` relies on that only where no other will do well."""
    task = case.task
    can_probe = entry.has(Trait.PROBING) and not (_has_fixed_step(case.options) or task.online)
    has_no_better = task.function or task.primal_only or not task.only_l1
    return entry.traits | Trait.NO_L2 if can_probe and has_no_better else entry.traits


def _built_for(entry: Entry, task: Task) -> Entry:
    """With the class for this kind of problem, and with restarts if the smoothness is only an estimate."""
    build = entry.build
    if task.coupled:
        build = entry.for_coupled or build
    elif task.own_sets:
        build = entry.for_own_sets or build
    elif task.function:
        build = entry.for_function or build
    elif task.is_constrained:
        build = entry.for_constraints or build
    entry = entry._replace(build=build, preconditioned=task.precondition)
    if not task.smoothness_is_estimated or entry.has(Trait.LINE_SEARCH):
        return entry
    restarting = solver("staged.restarts.Restarting", method=build, warns=entry.paper == REGISTERED)

    def with_restarts(problem: Problem, network: Network, settings: Settings) -> Solver:
        """A step that the user has set stays as it is."""
        return (build if settings.step_size else restarting)(problem, network, settings)

    return entry._replace(build=with_restarts)


def _with_stages(entry: Entry, rule: Rule, case: Case) -> Entry:
    """`auto` may put a method on a working set, or have one along the tree take over from gossip that is slow."""
    task, options, build = case.task, case.options, entry.build
    if rule.staged:
        build = solver("staged.nonsmooth_l1.InteriorThenMultipliers")
        return CATALOGUE[rule.staged]._replace(build=build, working_set=True)
    if case.wide and case.has_only_l1:
        on_a_set = solver("staged.working_set.WorkingSet", method=build)
        # A cross-validation may choose no l1 at all.
        return entry._replace(
            build=lambda problem, *rest: (on_a_set if problem.penalty else build)(problem, *rest), working_set=True
        )
    if entry.has(Trait.TREE):
        return entry
    if task.coupled and not (options.step_size or objection(CATALOGUE["interior-point"].traits, task)):
        return entry._replace(build=solver("staged.handover.ToInteriorPoint", gossip=build, successor="interior_point"))
    if case.may_sum_a_function:
        # L-BFGS needs no Hessian, but solves its model only roughly where there is a penalty.
        is_small = task.features <= (costs.MOST_DIFFERENCES if task.constraints else FEW_VARIABLES)
        takes_newton = task.penalty and is_small and not objection(CATALOGUE["newton"].traits, task)
        successor = "newton" if takes_newton else "lbfgs"
        return entry._replace(build=solver("staged.handover.ToTree", gossip=build, successor=successor))
    return entry


def _reason(entry: Entry, rule: Rule, case: Case) -> str | None:
    task = case.task
    coefficients = counted(task.features, "coefficient")
    on_a_set = "; only a working set of columns is sent" if case.wide and entry.working_set else ""
    if rule.reason:
        return rule.reason.format(coefficients=coefficients) + on_a_set
    if case.wide:
        causes = " and ".join(needs_gossip(task, case.options))
        return f"with {coefficients} a tree is faster, but {causes} needs gossip{on_a_set}"
    is_plain_gossip = not (entry.has(Trait.TREE) or task.own_sets)
    if is_plain_gossip and task.precondition and task.features and costs.is_narrow(task.features):
        return f"a full preconditioner for {coefficients} is cheap, so gossip needs few rounds"
    return None


def _refuse(task: Task) -> NoReturn:
    network = task.network
    if network.confidential and network.faults:
        raise InputError(f"{network.causes[-1]} needs gossip; name one graph, or pass --confidential off")
    on_a_sound_network = task._replace(network=NetworkNeeds())
    has_faults = network.faults or network.compressed
    if has_faults and any(not objection(entry.traits, on_a_sound_network) for entry in CATALOGUE.values()):
        what = f"{task.what} with {task.penalty}" if task.penalty else task.what
        raise InputError(f"no method can {what} under {' and '.join(network.causes)}; leave one of them out")
    if task.own_sets and (task.online or not task.smooth):
        raise InputError(f"no method can {task.what} with --local-constraint, which needs exact gradients")
    nearest = next(e for e in CATALOGUE.values() if e.traits & task.needs and (e.has(Trait.PROX) or not task.penalty))
    why_not = f"{nearest.name} {objection(nearest.traits, task)}"
    if network.directed and not network.confidential:
        raise InputError(
            f"no method solves this problem on a directed graph: {why_not}; "
            "use an undirected topology and symmetric weights"
        )
    raise InputError(f"no method solves this problem: {why_not}")
