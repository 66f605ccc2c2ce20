"""From a method's name, or `auto`, to the entry that will run."""

from typing import NoReturn

from ..common import costs
from ..errors import InputError, counted
from ..options import Options
from .catalogue import CATALOGUE, SUFFIX, Entry, require_known, solver
from .traits import NetworkNeeds, Task, Trait, objection

# `auto` takes the first that can do the task. benchmarks/choices.py measures the order.
PREFERRED = "acc-vr-extra", "pstm", "vr-extra", "vr-diging", "gt-saga", "pdstm", "sliding"
# Within both, steps on single rows' multipliers beat Newton steps, and they need only gossip.
EASY_DUAL, LOOSE_TOL = 10, 1e-3


def _preferred(task: Task, by_hand: bool, tol: float | None) -> list[str]:
    first = []
    if Trait.BARYCENTER in task.needs:
        first += ["ogm-g"]
    if Trait.NONSMOOTH in task.needs and not by_hand:
        first += _for_kinks(task, tol)
    if task.own_sets:
        first += ["nids"] if by_hand or task.network.compressed else ["multipliers", "admm"]
    if task.concave_terms:
        first += ["pmgt-lsvrg"]
    if task.online:
        first += ["pbstm", "bstm"]
    if task.network.faults:
        first += ["admm", "diging"]
    if task.network.unbalanced:
        first += ["push-diging", "lbfgs"]
    if task.function and not task.smooth:
        first += ["r-sliding"]
    return [*first, *PREFERRED, *CATALOGUE]


def _for_kinks(task: Task, tol: float | None) -> list[str]:
    """An interior point takes about 35 factors, and the method of multipliers a thousand products, or more with l1."""
    size, stored = task.features, task.stored
    gram = task.rows * costs.cheapest_gram_row(stored, size)
    product = task.rows * costs.row(stored, size) + costs.quasi_newton(size)
    fits = size <= costs.most_dense(task.rows * stored)
    is_cheaper = fits and 35 * (gram + costs.factor(size)) <= (10_000 if task.penalty else 1000) * product
    # With no penalty, only a matrix can prove a bound.
    if costs.is_narrow(size) or is_cheaper or not (task.strongly_convex or task.penalty):
        return ["interior-point", "multipliers"]
    is_like_text = not fits and task.dual_condition <= EASY_DUAL
    return ["pdstm", "multipliers"] if is_like_text and (tol is None or tol >= LOOSE_TOL) else ["multipliers"]


def needs_gossip(task: Task, options: Options) -> list[str]:
    """The faults that the user has asked for, or allowed."""
    causes = task.network._replace(directed=False).causes
    return causes if options.on_failure == "stop" else [*causes, "--on-failure continue"]


def _for_wide_rows(task: Task, options: Options, gossip: Entry) -> Entry:
    """What takes the place of the usual choice for a smooth loss, once a full metric is dear."""
    wide = f"with {task.features:,} coefficients"
    screens = bool(task.penalty) and task.only_l1
    on_a_set = "; only a working set of columns is sent" if screens else ""
    if causes := needs_gossip(task, options):
        reason = f"{wide} a tree is faster, but {' and '.join(causes)} needs gossip{on_a_set}"
        return (_on_a_working_set(gossip) if screens else gossip)._replace(reason=reason)
    reason = f"{wide}, sums along a spanning tree of the links are over 1.5 times faster than gossip{on_a_set}"
    entry = CATALOGUE["newton-cg" if task.penalty and not task.is_constrained else "lbfgs"]
    return (_on_a_working_set(entry) if screens else entry)._replace(reason=reason)


def _on_a_working_set(entry: Entry) -> Entry:
    wrapped = solver("staged.working_set.WorkingSet", build=entry.build)
    # A cross-validation may choose no l1 at all.
    return entry._replace(
        build=lambda problem, *rest: (wrapped if problem.penalty else entry.build)(problem, *rest), working_set=True
    )


def _explained(entry: Entry, task: Task, options: Options) -> Entry:
    if task.own_sets:
        return entry._replace(
            reason="gossip is slow where the ranks' sets meet at an angle" if entry.has(Trait.TREE) else None
        )
    if not task.features:
        return entry
    if task.smooth and task.precondition and not costs.is_narrow(task.features) and not _by_hand(options):
        return _for_wide_rows(task, options, entry)
    count = counted(task.features, "coefficient")
    if entry.name == "multipliers" and task.penalty and not _by_hand(options):
        reason = "gossip is slow on a loss with a kink, and l1 needs a matrix only for a working set of columns"
        build = solver("tree.interior_set.KinksOnSet")
        return CATALOGUE["interior-point"]._replace(build=build, working_set=True, reason=reason)
    if Trait.NONSMOOTH in task.needs:
        reasons = {
            "pdstm": "short rows suit steps on their multipliers, and gossip soon reaches a loose tolerance",
            "interior-point": f"gossip is slow on a loss with a kink, and a matrix for {count} is affordable",
            "multipliers": f"gossip is slow on a loss with a kink, and a matrix for {count} is dear",
        }
        return entry._replace(reason=None if _by_hand(options) else reasons.get(entry.name))
    if task.precondition and costs.is_narrow(task.features) and not entry.has(Trait.TREE):
        return entry._replace(reason=f"a full metric for {count} is cheap, so gossip needs few rounds")
    return entry


def _may_hand_over(entry: Entry, task: Task, options: Options) -> bool:
    is_exact = task.function and task.smooth and not task.online
    is_free = not (_by_hand(options) or needs_gossip(task, options) or entry.has(Trait.TREE) or task.own_sets)
    return is_exact and is_free


def _by_hand(options: Options) -> bool:
    """A parameter that is set by hand was meant for the method that `auto` took before it had a metric."""
    return bool(options.step_size or options.parameters == "theory" or options.batch_size or options.mix_rounds)


def choose(name: str, task: Task, options: Options) -> Entry:
    require_known(name)
    metric_asked = options.precondition == "on"
    if name not in CATALOGUE and name.endswith(SUFFIX):
        name, metric_asked = name.removesuffix(SUFFIX), True
    if metric_asked and (task.function or not task.smooth or task.no_preconditioner and not task.penalty):
        raise InputError("--precondition on needs a linear model with a smooth loss; leave it out")
    fixed_step = bool(options.step_size or options.parameters == "theory")
    by_hand = fixed_step or _by_hand(options)
    metric_pays = not by_hand if name == "auto" else CATALOGUE[name].has(Trait.PRECONDITIONS_BY_DEFAULT)
    metric_pays |= task.own_sets and name == "multipliers"
    preconditioned = metric_asked or options.precondition == "auto" and metric_pays
    task = task._replace(precondition=preconditioned and not task.no_preconditioner)
    if name == "auto" and task.coupled:
        return _for_coupled_variables(task, options)
    if name == "auto":
        entry = _explained(_choose_automatically(task, by_hand, fixed_step, options.tol), task, options)
        entry = _built_for(entry, task)
        return entry._replace(preconditioned=task.precondition, hands_over=_may_hand_over(entry, task, options))
    if why_not := objection(CATALOGUE[name].traits, task):
        able = [entry.name for entry in CATALOGUE.values() if not objection(entry.traits, task)]
        raise InputError(f"{name} {why_not}; methods that can: {', '.join(able) or 'none'}")
    return _built_for(CATALOGUE[name], task)._replace(preconditioned=task.precondition, named=True)


def _built_for(entry: Entry, task: Task) -> Entry:
    other = entry.for_coupled if task.coupled else entry.for_own_sets if task.own_sets else None
    return entry._replace(build=other) if other else entry


def _for_coupled_variables(task: Task, options: Options) -> Entry:
    gossip, tree = (_built_for(CATALOGUE[name], task) for name in ("admm", "multipliers"))
    if objection(tree.traits, task) and objection(gossip.traits, task):
        _refuse(task)
    if objection(gossip.traits, task):
        return tree._replace(reason="admm needs a way back on each link")
    if objection(tree.traits, task) or options.step_size:
        return gossip
    if task.is_flat:
        return tree._replace(reason="gossip is slow where the functions do not curve")
    return gossip._replace(hands_over=True)


def _choose_automatically(task: Task, by_hand: bool, fixed_step: bool, tol: float | None) -> Entry:
    may_probe = not (fixed_step or task.online) and bool(task.function or task.primal_only or not task.only_l1)
    for name in _preferred(task, by_hand, tol):
        entry = CATALOGUE[name]
        traits = entry.traits | Trait.NO_L2 if may_probe and entry.has(Trait.PROBING) else entry.traits
        if not objection(traits, task):
            return entry
    _refuse(task)


def _refuse(task: Task) -> NoReturn:
    network, on_a_steady_network = task.network, task._replace(network=NetworkNeeds())
    has_faults = network.faults or network.compressed
    if has_faults and any(not objection(entry.traits, on_a_steady_network) for entry in CATALOGUE.values()):
        what = f"{task.what} with {task.penalty}" if task.penalty else task.what
        raise InputError(f"no method can {what} under {' and '.join(network.causes)}; leave one of them out")
    if task.own_sets and (task.online or not task.smooth):
        raise InputError(f"no method can {task.what} with --local-constraint, which needs exact gradients")
    nearest = next(e for e in CATALOGUE.values() if e.traits & task.needs and (e.has(Trait.PROX) or not task.penalty))
    why_not = f"{nearest.name} {objection(nearest.traits, task)}"
    if network.directed:
        raise InputError(
            f"no method solves this problem on a directed graph: {why_not}; "
            "use an undirected topology and symmetric weights"
        )
    raise InputError(f"no method solves this problem: {why_not}")
