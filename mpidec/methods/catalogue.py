"""Every method by name, with what it needs. `auto`, refusals, --list-algorithms and the docs all read this."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from ..errors import InputError, unknown_name
from .accelerated import AccVrDiging, AccVrExtra
from .apapc import Apapc
from .base import Method
from .diging import Diging, Dsgd
from .dual_stm import DualStm
from .dvr import Dvr
from .extra import Extra, Nids
from .fused import acc_vr_extra
from .ogm import OgmG
from .pstm import Pbstm, Pstm
from .rrma import Rrma
from .sliding import Sliding
from .ssda import Ssda
from .tracking import GtSaga, Pmgt
from .traits import Task
from .traits import Trait as T

SUFFIX = "+precondition"  # after a name, as compare takes it


@dataclass(frozen=True)
class Entry:
    name: str
    paper: str
    build: Callable[..., Method]
    traits: T
    preconditioned: bool = False  # as chosen for a run

    @property
    def label(self) -> str:
        return self.name + SUFFIX * self.preconditioned

    def has(self, trait: T) -> bool:
        return trait in self.traits

    def averages(self, task: Task) -> bool:
        """Whether its answer is a mean over all its iterations, which converges sublinearly."""
        return self.build is GtSaga and not (task.strongly_convex or task.l1 or self.preconditioned)

    def objection(self, task: Task) -> str | None:
        if task.loss is None:
            if not self.has(T.BARYCENTER):
                return "cannot find a barycenter"
        elif not (
            self.has(T.SMOOTH if task.loss.smooth else T.KINKED) or task.loss.lipschitz and self.has(T.LIPSCHITZ)
        ):
            return f"cannot minimise the {task.loss.name} loss"
        if task.l1 and not (self.has(T.PROX) or self.has(T.KINKED_L1) and task.loss and not task.loss.smooth):
            return "has no proximal step, so it cannot take --l1"
        if task.precondition and not self.has(T.METRIC):
            return "cannot take --precondition on"
        if not (task.strongly_convex or task.precondition or self.has(T.NO_L2)):
            return "needs strong convexity, so it cannot take --l2 0" + " without --precondition on" * self.has(
                T.METRIC
            )
        if task.directed and not self.has(T.DIRECTED):
            return "needs symmetric weights, so it cannot run on a directed graph"
        return None


LLF, XDKK = "Li, Lin, Fang", "Xin, Das, Kar, Khan"
YXZ, DG = "Ye, Xiong, Zhang", "Dvinskikh, Gasnikov"
GRADIENT = T.SMOOTH | T.METRIC
ANY_DUAL = T.SMOOTH | T.KINKED | T.BARYCENTER | T.KINKED_L1

_BUILT_IN = [
    Entry("extra", "Shi, Ling, Wu, Yin", partial(Extra, kind="full"), GRADIENT | T.NO_L2 | T.THEORY),
    Entry("diging", "Nedic, Olshevsky, Shi", partial(Diging, kind="full"), GRADIENT | T.NO_L2 | T.DIRECTED | T.THEORY),
    Entry("vr-extra", LLF, partial(Extra, kind="loopless"), GRADIENT | T.PROX | T.NO_L2 | T.THEORY),
    Entry("vr-diging", LLF, partial(Diging, kind="loopless"), GRADIENT | T.NO_L2 | T.DIRECTED | T.THEORY),
    Entry("acc-vr-extra", LLF, acc_vr_extra, GRADIENT | T.PROX | T.THEORY),
    Entry("acc-vr-diging", LLF, AccVrDiging, GRADIENT | T.THEORY),
    Entry("acc-vr-extra-ca", LLF, partial(AccVrExtra, chebyshev=True), GRADIENT | T.PROX | T.THEORY),
    Entry("acc-vr-diging-ca", LLF, partial(AccVrDiging, chebyshev=True), GRADIENT | T.THEORY),
    Entry("gt-saga", XDKK, GtSaga, GRADIENT | T.PROX | T.NO_L2 | T.DIRECTED | T.THEORY),
    Entry("gt-svrg", "Xin, Khan, Kar", partial(Diging, kind="svrg"), GRADIENT | T.NO_L2 | T.DIRECTED),
    Entry("pmgt-saga", YXZ, partial(Pmgt, kind="saga"), GRADIENT | T.PROX | T.NO_L2 | T.THEORY),
    Entry("pmgt-lsvrg", YXZ, partial(Pmgt, kind="loopless"), GRADIENT | T.PROX | T.NO_L2 | T.THEORY),
    Entry("pg-extra", "Shi, Ling, Wu, Yin", partial(Extra, kind="full"), GRADIENT | T.PROX | T.NO_L2 | T.THEORY),
    Entry("nids", "Li, Shi, Yan", Nids, GRADIENT | T.PROX | T.NO_L2 | T.THEORY),
    Entry("dsa", "Mokhtari, Ribeiro", partial(Extra, kind="saga"), GRADIENT | T.NO_L2),
    Entry("dsgd", "Ram, Nedic, Veeravalli", Dsgd, GRADIENT | T.NO_L2 | T.DIRECTED | T.SUBLINEAR),
    Entry("gt-dsgd", "Pu, Nedic", partial(Diging, kind="sgd"), GRADIENT | T.NO_L2 | T.DIRECTED | T.SUBLINEAR),
    Entry("apapc", "Kovalev, Salim, Richtarik", Apapc, T.SMOOTH),
    Entry("apapc-ca", "Kovalev, Salim, Richtarik", partial(Apapc, chebyshev=True), T.SMOOTH),
    Entry("dvr", "Hendrikx, Bach, Massoulie", Dvr, T.SMOOTH),
    Entry("acc-dvr", "Hendrikx, Bach, Massoulie", partial(Dvr, accelerated=True), T.SMOOTH),
    Entry("pstm", DG, Pstm, T.SMOOTH | T.NO_L2),
    Entry("pbstm", DG, Pbstm, T.SMOOTH | T.NO_L2 | T.SUBLINEAR | T.THEORY),
    Entry("sliding", DG, Sliding, T.LIPSCHITZ | T.PROX | T.NO_L2 | T.SUBLINEAR | T.THEORY),
    Entry("r-sliding", DG, partial(Sliding, restarted=True), T.LIPSCHITZ | T.PROX | T.SUBLINEAR | T.THEORY),
    Entry("pdstm", DG, partial(DualStm, averaged=True), ANY_DUAL | T.SUBLINEAR),
    Entry("spdstm", DG, partial(DualStm, averaged=True, sampled=True), ANY_DUAL | T.SUBLINEAR),
    Entry("dual-stm", DG, partial(DualStm, averaged=False), T.SMOOTH),
    Entry("ogm-g", DG, OgmG, ANY_DUAL | T.SUBLINEAR),
    Entry("r-ogm-g", DG, partial(OgmG, restarted=True), T.SMOOTH),
    Entry("r-rrma-acsa2", DG, Rrma, ANY_DUAL),
    Entry("ssda", "Scaman and others", Ssda, T.SMOOTH),
    Entry("msda", "Scaman and others", partial(Ssda, chebyshev=True), T.SMOOTH),
]
CATALOGUE = {entry.name: entry for entry in _BUILT_IN}

# `auto` takes the first that can do the task. benchmarks/choices.py measures the order.
PREFERRED = ["acc-vr-extra", "pstm", "vr-extra", "vr-diging", "gt-saga", "pdstm", "sliding"]
PREFERRED_FOR_BARYCENTERS = ["ogm-g"]


def require_known(name: str) -> None:
    if name not in CATALOGUE and name.removesuffix(SUFFIX) not in ("auto", *CATALOGUE):
        raise unknown_name("algorithm", name, ["auto", *CATALOGUE])


def choose(name: str, task: Task, metric_by_default: bool = False) -> Entry:
    """`metric_by_default` lets `auto` use a learned metric where the problem allows one."""
    require_known(name)
    possible = bool(task.loss and task.loss.smooth)
    if name not in CATALOGUE and name.endswith(SUFFIX) or name == "auto" and metric_by_default and possible:
        name, task = name.removesuffix(SUFFIX), replace(task, precondition=True)
    if task.precondition and not possible:
        raise InputError("--precondition on needs a linear model with a smooth loss; leave it out")
    able = [entry.name for entry in CATALOGUE.values() if entry.objection(task) is None]
    if not able:
        raise InputError(
            "no method solves this problem on a directed graph; use an undirected topology and symmetric weights"
        )
    if name == "auto":
        preferred = PREFERRED if task.loss else PREFERRED_FOR_BARYCENTERS
        name = next(candidate for candidate in [*preferred, *able] if candidate in able)
    if name not in able:
        raise InputError(f"{name} {CATALOGUE[name].objection(task)}; methods that can: {', '.join(able)}")
    return replace(CATALOGUE[name], preconditioned=task.precondition)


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
    traits = T.SMOOTH
    for trait, wanted in {T.PROX: l1, T.NO_L2: not needs_l2, T.DIRECTED: directed, T.SUBLINEAR: sublinear}.items():
        traits |= trait if wanted else T(0)
    CATALOGUE[name] = Entry(name, "registered", method, traits)


def markdown_table() -> str:
    problems = {T.SMOOTH: "smooth", T.KINKED: "hinge, absolute", T.LIPSCHITZ: "logistic, hinge, absolute"}
    problems[T.BARYCENTER] = "barycenter"
    extras = {T.PROX: "l1", T.KINKED_L1: "l1 with hinge or absolute", T.NO_L2: "l2 = 0"}
    extras |= {T.DIRECTED: "directed", T.METRIC: "metric", T.THEORY: "theory"}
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
