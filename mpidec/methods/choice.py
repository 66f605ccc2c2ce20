"""From a method's name, or `auto`, to the entry that will run."""

from typing import NoReturn

from ..errors import InputError
from ..metrics.choice import FIXED_WIDTH
from ..options import Options
from ..rules import Rules
from .catalogue import CATALOGUE, SUFFIX, Entry, require_known
from .traits import NetworkNeeds, Task, Trait, objection

# `auto` takes the first that can do the task. benchmarks/choices.py measures the order.
PREFERRED = "acc-vr-extra", "pstm", "vr-extra", "vr-diging", "gt-saga", "pdstm", "sliding"


def _preferred(task: Task, by_hand: bool) -> list[str]:
    first = []
    if Trait.BARYCENTER in task.needs:
        first += ["ogm-g"]
    if Trait.KINKED in task.needs and not by_hand and task.features <= FIXED_WIDTH:
        first += ["interior-point"]
    if task.concave_terms:
        first += ["pmgt-lsvrg"]
    if task.online:
        first += ["pbstm", "bstm"]
    if task.network.lossy or task.network.changing:
        first += ["admm", "diging"]
    if task.network.unbalanced:
        first += ["push-diging", "lbfgs"]
    if task.function and not task.smooth:
        first += ["r-sliding"]
    return [*first, *PREFERRED, *CATALOGUE]


def choose(name: str, task: Task, options: Options, rules: Rules) -> Entry:
    require_known(name)
    metric_asked = options.precondition == "on"
    if name not in CATALOGUE and name.endswith(SUFFIX):
        name, metric_asked = name.removesuffix(SUFFIX), True
    if metric_asked and (task.function or not task.smooth or task.no_metric and not task.penalty):
        raise InputError("--precondition on needs a linear model with a smooth loss; leave it out")
    # A parameter that is set by hand was meant for the method that `auto` took before it had a metric.
    fixed_step = bool(options.step_size or options.parameters == "theory" or not rules.auto_may_take_a_metric)
    by_hand = fixed_step or bool(options.batch_size or options.mix_rounds)
    metric_pays = not by_hand if name == "auto" else CATALOGUE[name].has(Trait.METRIC_BY_DEFAULT)
    in_metric = metric_asked or options.precondition == "auto" and metric_pays
    task = task._replace(precondition=in_metric and not task.no_metric)
    if name == "auto":
        return _choose_automatically(task, by_hand, fixed_step)._replace(preconditioned=task.precondition)
    if why_not := objection(CATALOGUE[name].traits, task):
        able = [entry.name for entry in CATALOGUE.values() if not objection(entry.traits, task)]
        raise InputError(f"{name} {why_not}; methods that can: {', '.join(able) or 'none'}")
    return CATALOGUE[name]._replace(preconditioned=task.precondition, named=True)


def _choose_automatically(task: Task, by_hand: bool, fixed_step: bool) -> Entry:
    # The first release's choice for a plain or l1 problem stands, since commands rely on it.
    may_probe = not (fixed_step or task.online) and bool(task.function or task.primal_only or not task.only_l1)
    for name in _preferred(task, by_hand):
        entry = CATALOGUE[name]
        traits = entry.traits | Trait.NO_L2 if may_probe and entry.has(Trait.PROBING) else entry.traits
        if not objection(traits, task):
            return entry
    _refuse(task)


def _refuse(task: Task) -> NoReturn:
    network, on_a_steady_network = task.network, task._replace(network=NetworkNeeds())
    has_faults = network.lossy or network.changing or network.compressed
    if has_faults and any(not objection(entry.traits, on_a_steady_network) for entry in CATALOGUE.values()):
        what = f"{task.what} with {task.penalty}" if task.penalty else task.what
        raise InputError(f"no method can {what} under {' and '.join(network.causes)}; leave one of them out")
    nearest = next(e for e in CATALOGUE.values() if e.traits & task.needs and (e.has(Trait.PROX) or not task.penalty))
    why_not = f"{nearest.name} {objection(nearest.traits, task)}"
    if network.directed:
        raise InputError(
            f"no method solves this problem on a directed graph: {why_not}; "
            "use an undirected topology and symmetric weights"
        )
    raise InputError(f"no method solves this problem: {why_not}")
