"""Every method by name, with what it needs. `auto`, refusals, --list-algorithms and the docs all read this."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ..errors import InputError, unknown_name
from ..metrics.factor import MOST_DENSE
from ..options import Options
from ..rules import Rules
from .base import Method
from .dual.ogm import OgmG
from .dual.rrma import Rrma
from .dual.ssda import Ssda
from .dual.stm import DualStm
from .gossip.accelerated import AccVrDiging, AccVrExtra
from .gossip.adfs import Adfs
from .gossip.admm import Admm
from .gossip.apapc import Apapc
from .gossip.diging import Diging, Dsgd
from .gossip.dvr import Dvr
from .gossip.extra import Extra, Nids
from .gossip.fused import acc_vr_extra
from .gossip.pstm import Pbstm, Pstm
from .gossip.push import Push
from .gossip.sliding import Sliding
from .gossip.tracking import GtSaga, Pmgt
from .traits import NetworkNeeds, Task, objection
from .traits import Trait as T
from .tree.interior import InteriorPoint
from .tree.lbfgs import Lbfgs
from .tree.newton import Newton
from .tree.stm import Bstm, Stm

SUFFIX = "+precondition"  # after a name, as compare takes it


@dataclass(frozen=True)
class Entry:
    name: str
    paper: str
    build: Callable[..., Method]
    traits: T
    # As chosen for a run.
    preconditioned: bool = False
    named: bool = False

    @property
    def label(self) -> str:
        return self.name + SUFFIX * self.preconditioned

    def has(self, trait: T) -> bool:
        return trait in self.traits

    def averages(self, task: Task) -> bool:
        """Whether its answer is a mean over all its iterations, which converges sublinearly."""
        return self.build is GtSaga and not (task.strongly_convex or task.penalty or self.preconditioned)


LLF, XDKK = "Li, Lin, Fang", "Xin, Das, Kar, Khan"
YXZ, DG = "Ye, Xiong, Zhang", "Dvinskikh, Gasnikov"
GRADIENT = T.SMOOTH | T.FUNCTION | T.METRIC
ALONG_TREE = T.TREE | T.NO_L2 | T.DIRECTED | T.UNBALANCED
PUSHING = GRADIENT | T.NO_L2 | T.DIRECTED | T.UNBALANCED | T.CHANGING
ANY_DUAL = T.SMOOTH | T.KINKED | T.BARYCENTER | T.KINKED_L1

_BUILT_IN = [
    Entry("extra", "Shi, Ling, Wu, Yin", partial(Extra, kind="full"), GRADIENT | T.NO_L2 | T.THEORY),
    Entry("diging", "Nedic, Olshevsky, Shi", partial(Diging, kind="full"), GRADIENT | T.NO_L2 | T.DIRECTED | T.THEORY),
    Entry("vr-extra", LLF, partial(Extra, kind="loopless"), GRADIENT | T.SAMPLES | T.PROX | T.NO_L2 | T.THEORY),
    Entry("vr-diging", LLF, partial(Diging, kind="loopless"), GRADIENT | T.SAMPLES | T.NO_L2 | T.DIRECTED | T.THEORY),
    Entry(
        "vr-extra-ca",
        LLF,
        partial(Extra, kind="loopless", chebyshev=True),
        GRADIENT | T.SAMPLES | T.PROX | T.NO_L2 | T.THEORY,
    ),
    Entry(
        "vr-diging-ca", LLF, partial(Diging, kind="loopless", chebyshev=True), GRADIENT | T.SAMPLES | T.NO_L2 | T.THEORY
    ),
    Entry("acc-vr-extra", LLF, acc_vr_extra, GRADIENT | T.SAMPLES | T.PROBING | T.PROX | T.THEORY),
    Entry("acc-vr-diging", LLF, AccVrDiging, GRADIENT | T.SAMPLES | T.THEORY),
    Entry("acc-vr-extra-ca", LLF, partial(AccVrExtra, chebyshev=True), GRADIENT | T.SAMPLES | T.PROX | T.THEORY),
    Entry("acc-vr-diging-ca", LLF, partial(AccVrDiging, chebyshev=True), GRADIENT | T.SAMPLES | T.THEORY),
    Entry("gt-saga", XDKK, GtSaga, GRADIENT | T.SAMPLES | T.PROX | T.NO_L2 | T.DIRECTED | T.THEORY),
    Entry("gt-svrg", "Xin, Khan, Kar", partial(Diging, kind="svrg"), GRADIENT | T.SAMPLES | T.NO_L2 | T.DIRECTED),
    Entry("pmgt-saga", YXZ, partial(Pmgt, kind="saga"), GRADIENT | T.SAMPLES | T.PROX | T.NO_L2 | T.THEORY),
    Entry("pmgt-lsvrg", YXZ, partial(Pmgt, kind="loopless"), GRADIENT | T.SAMPLES | T.PROX | T.NO_L2 | T.THEORY),
    Entry("pg-extra", "Shi, Ling, Wu, Yin", partial(Extra, kind="full"), GRADIENT | T.PROX | T.NO_L2 | T.THEORY),
    Entry("nids", "Li, Shi, Yan", Nids, GRADIENT | T.PROX | T.NO_L2 | T.THEORY),
    Entry("dsa", "Mokhtari, Ribeiro", partial(Extra, kind="saga"), GRADIENT | T.SAMPLES | T.NO_L2),
    Entry("dsgd", "Ram, Nedic, Veeravalli", Dsgd, GRADIENT | T.ONLINE | T.NO_L2 | T.DIRECTED | T.SUBLINEAR),
    Entry(
        "gt-dsgd", "Pu, Nedic", partial(Diging, kind="sgd"), GRADIENT | T.ONLINE | T.NO_L2 | T.DIRECTED | T.SUBLINEAR
    ),
    Entry("apapc", "Kovalev, Salim, Richtarik", Apapc, T.SMOOTH | T.FUNCTION),
    Entry("apapc-ca", "Kovalev, Salim, Richtarik", partial(Apapc, chebyshev=True), T.SMOOTH | T.FUNCTION),
    Entry("dvr", "Hendrikx, Bach, Massoulie", Dvr, T.SMOOTH),
    Entry("dvr-ca", "Hendrikx, Bach, Massoulie", partial(Dvr, chebyshev=True), T.SMOOTH),
    Entry("adfs", "Hendrikx, Bach, Massoulie", Adfs, T.SMOOTH),
    Entry("acc-dvr", "Hendrikx, Bach, Massoulie", partial(Dvr, accelerated=True), T.SMOOTH),
    Entry("pstm", DG, Pstm, T.SMOOTH | T.THEORY | T.FUNCTION | T.NO_L2),
    Entry("pbstm", DG, Pbstm, T.SMOOTH | T.ONLINE | T.FUNCTION | T.NO_L2 | T.SUBLINEAR | T.THEORY),
    Entry("sliding", DG, Sliding, T.LIPSCHITZ | T.ONLINE | T.FUNCTION | T.PROX | T.NO_L2 | T.SUBLINEAR | T.THEORY),
    Entry(
        "r-sliding",
        DG,
        partial(Sliding, restarted=True),
        T.LIPSCHITZ | T.ONLINE | T.FUNCTION | T.PROX | T.SUBLINEAR | T.THEORY,
    ),
    Entry("pdstm", DG, partial(DualStm, averaged=True), ANY_DUAL | T.SUBLINEAR),
    Entry("spdstm", DG, partial(DualStm, averaged=True, sampled=True), ANY_DUAL | T.THEORY | T.SUBLINEAR),
    Entry("dual-stm", DG, partial(DualStm, averaged=False), T.SMOOTH),
    Entry("ogm-g", DG, OgmG, ANY_DUAL | T.SUBLINEAR),
    Entry("r-ogm-g", DG, partial(OgmG, restarted=True), T.SMOOTH),
    Entry("r-rrma-acsa2", DG, Rrma, ANY_DUAL),
    Entry("ssda", "Scaman and others", Ssda, T.SMOOTH),
    Entry("msda", "Scaman and others", partial(Ssda, chebyshev=True), T.SMOOTH),
    Entry("admm", "Bastianello and others", Admm, GRADIENT | T.PROX | T.NO_L2 | T.BY_LINK | T.CHANGING | T.LOSSY),
    Entry("push-diging", "Nedic, Olshevsky, Shi", partial(Push, kind="full"), PUSHING),
    Entry("push-saga", "Qureshi, Xin, Kar, Khan", partial(Push, kind="saga"), PUSHING | T.SAMPLES),
    Entry("stm", DG, Stm, ALONG_TREE | T.SMOOTH | T.FUNCTION | T.PROX),
    Entry("bstm", DG, Bstm, ALONG_TREE | T.SMOOTH | T.FUNCTION | T.ONLINE | T.PROX | T.SUBLINEAR | T.THEORY),
    Entry("newton", "textbook", Newton, ALONG_TREE | T.SMOOTH | T.PROX | T.SEPARABLE | T.MATRIX | T.METRIC),
    Entry("lbfgs", "Liu, Nocedal", Lbfgs, ALONG_TREE | GRADIENT | T.PROX),
    Entry("interior-point", "Mehrotra", InteriorPoint, ALONG_TREE | T.KINKED | T.KINKED_L1 | T.MATRIX),
]
_ALSO = {
    T.CHANGING: ("diging", "vr-diging", "gt-saga", "gt-svrg", "dsgd", "gt-dsgd"),
    T.COMPRESS: (
        "extra",
        "pg-extra",
        "vr-extra",
        "dsa",
        "nids",
        "acc-vr-extra",
        "diging",
        "vr-diging",
        "gt-svrg",
        "acc-vr-diging",
    ),
}
CATALOGUE = {entry.name: entry for entry in _BUILT_IN}
for _trait, _names in _ALSO.items():
    CATALOGUE |= {name: replace(CATALOGUE[name], traits=CATALOGUE[name].traits | _trait) for name in _names}

# `auto` takes the first that can do the task. benchmarks/choices.py measures the order.
PREFERRED = ["acc-vr-extra", "pstm", "vr-extra", "vr-diging", "gt-saga", "pdstm", "sliding"]
FOR_BARYCENTERS, FOR_CONCAVE_TERMS = ["ogm-g"], ["pmgt-lsvrg"]
FOR_FAULTS, FOR_UNBALANCED = ["admm", "diging"], ["push-diging", "lbfgs"]
FOR_ONLINE, FOR_KINKED_FUNCTIONS, FOR_KINKED_LOSSES = ["pbstm", "bstm"], ["r-sliding"], ["interior-point"]


def require_known(name: str) -> None:
    if name not in CATALOGUE and name.removesuffix(SUFFIX) not in ("auto", *CATALOGUE):
        raise unknown_name("algorithm", name, ["auto", *CATALOGUE])


def choose(name: str, task: Task, options: Options, rules: Rules) -> Entry:
    # A parameter that is set by hand was meant for the method that `auto` took before it had a metric.
    fixed_step = bool(options.step_size or options.parameters == "theory" or not rules.auto_may_take_a_metric)
    by_hand = fixed_step or bool(options.batch_size or options.mix_rounds)
    require_known(name)
    asked = options.precondition == "on" or name not in CATALOGUE and name.endswith(SUFFIX)
    name = name if name in CATALOGUE else name.removesuffix(SUFFIX)
    if asked and task.no_metric and not task.penalty or asked and (task.function or not task.smooth):
        raise InputError("--precondition on needs a linear model with a smooth loss; leave it out")
    by_default = options.precondition == "auto" and (
        name == "auto" and not by_hand or name in ("lbfgs", "newton", "admm")
    )
    task = replace(task, precondition=(asked or by_default) and not task.no_metric)
    # Format 1's choice for a plain or l1 problem stands, since commands rely on it.
    probing = (
        name == "auto"
        and not fixed_step
        and bool(task.function or task.primal_only or not task.only_l1)
        and not task.online
    )
    if name != "auto" and not objection(CATALOGUE[name].traits, task):
        return replace(CATALOGUE[name], preconditioned=task.precondition, named=True)
    able = [
        e.name
        for e in CATALOGUE.values()
        if not objection(e.traits | (T.NO_L2 if probing and e.has(T.PROBING) else T(0)), task)
    ]
    if name != "auto":
        raise InputError(
            f"{name} {objection(CATALOGUE[name].traits, task)}; methods that can: {', '.join(able) or 'none'}"
        )
    if not able:
        able_if_steady = (
            e for e in CATALOGUE.values() if not objection(e.traits, replace(task, network=NetworkNeeds()))
        )
        fitting = (e for e in CATALOGUE.values() if e.traits & task.needs and (e.has(T.PROX) or not task.penalty))
        causes, steady = task.network.causes, next(able_if_steady, None)
        if steady and (task.network.lossy or task.network.changing or task.network.compressed):
            raise InputError(
                f"no method can {task.what}{f' with {task.penalty}' * bool(task.penalty)} "
                f"under {' and '.join(causes)}; leave one of them out"
            )
        nearest, cure = next(fitting), "; use an undirected topology and symmetric weights" * task.network.directed
        raise InputError(
            f"no method solves this problem{' on a directed graph' * task.network.directed}: "
            f"{nearest.name} {objection(nearest.traits, task)}{cure}"
        )
    special = [
        (T.BARYCENTER in task.needs, FOR_BARYCENTERS),
        (
            T.KINKED in task.needs and not (task.smooth or by_hand) and task.features <= MOST_DENSE,
            FOR_KINKED_LOSSES,
        ),
        (task.concave_terms, FOR_CONCAVE_TERMS),
        (task.online, FOR_ONLINE),
        (task.network.lossy or task.network.changing, FOR_FAULTS),
        (task.network.unbalanced, FOR_UNBALANCED),
        (task.function and not task.smooth, FOR_KINKED_FUNCTIONS),
    ]
    preferred = [*(first for applies, names in special if applies for first in names), *PREFERRED, *able]
    return replace(CATALOGUE[next(found for found in preferred if found in able)], preconditioned=task.precondition)


def register_method(
    name: str,
    method: type[Method],
    *,
    l1: bool = False,
    needs_l2: bool = False,
    directed: bool = False,
    sublinear: bool = False,
) -> None:
    """Make a `Method` subclass for smooth losses available as `algorithm=name`. Call it on every rank.

    The keywords say whether it handles l1, needs l2 > 0, runs on directed graphs, and converges
    only sublinearly, which makes the default tolerance 1e-3.
    """
    if name == "auto" or any(entry.name == name for entry in _BUILT_IN):
        raise InputError(f"{name!r} is a built-in method; choose another name")
    if not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(f"a method's name also names its folder, so {name!r} must be letters, digits and -_.+")
    if not (isinstance(method, type) and issubclass(method, Method)):
        raise InputError(f"method {name!r} must be a subclass of mpidec.Method")
    traits = T.SMOOTH | T.FUNCTION
    for trait, wanted in {T.PROX: l1, T.NO_L2: not needs_l2, T.DIRECTED: directed, T.SUBLINEAR: sublinear}.items():
        traits |= trait if wanted else T(0)
    CATALOGUE[name] = Entry(name, "registered", method, traits)


def markdown_table() -> str:
    problems = {T.SMOOTH: "smooth", T.KINKED: "hinge, absolute", T.LIPSCHITZ: "logistic, hinge, absolute"}
    problems[T.BARYCENTER] = "barycenter"
    extras = {T.PROX: "prox", T.KINKED_L1: "l1 with hinge or absolute", T.NO_L2: "l2 = 0"}
    extras |= {
        T.TREE: "tree",
        T.FUNCTION: "minimize",
        T.ONLINE: "online",
        T.DIRECTED: "directed",
        T.UNBALANCED: "unbalanced",
        T.CHANGING: "changing",
        T.LOSSY: "lossy",
        T.COMPRESS: "compress",
        T.METRIC: "metric",
        T.THEORY: "theory",
    }
    rows = [["name", "paper", "problems", "needs", "also supports", "rate"]]
    for entry in CATALOGUE.values():
        needs = [text for trait, text in ((T.NO_L2, "l2 > 0"), (T.DIRECTED, "undirected")) if not entry.has(trait)]
        rows.append(
            [
                entry.name,
                entry.paper,
                ", ".join(text for trait, text in problems.items() if entry.has(trait)),
                ", ".join(needs),
                ", ".join(text for trait, text in extras.items() if entry.has(trait)),
                "sublinear" if entry.has(T.SUBLINEAR) else "linear",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)
