"""Every method by name, with what it needs. `auto`, refusals, --list-algorithms and the docs all read this."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..errors import InputError, unknown_name
from ..problems.losses import Loss
from .accelerated import AccVrDiging, AccVrExtra
from .apapc import Apapc
from .base import Method
from .diging import Diging, Dsgd
from .dual_stm import DualStm
from .dvr import Dvr
from .extra import Extra, Nids
from .ogm import OgmG
from .pstm import Pbstm, Pstm
from .rrma import Rrma
from .sliding import Sliding
from .ssda import Ssda
from .tracking import GtSaga, Pmgt


@dataclass(frozen=True)
class Task:
    """What a method is asked to do. `loss` is None for a barycenter."""

    loss: Loss | None
    strongly_convex: bool
    l1: bool
    directed: bool


@dataclass(frozen=True)
class Entry:
    """`traits` are words. Problems: smooth, kinked, lipschitz (any loss with bounded slopes), barycenter.
    Extras: l1, kinked-l1 (l1 only with a kinked loss), l2=0, directed. `sublinear` sets the default
    tolerance. `theory` marks a method whose theorem's constants differ from the practical ones.
    """

    name: str
    paper: str
    build: Callable[..., Method]
    traits: str

    def has(self, trait: str) -> bool:
        return trait in self.traits.split()

    def objection(self, task: Task) -> str | None:
        if task.loss is None:
            if not self.has("barycenter"):
                return "cannot find a barycenter"
        elif not (
            self.has("smooth" if task.loss.smooth else "kinked") or task.loss.lipschitz and self.has("lipschitz")
        ):
            return f"cannot minimise the {task.loss.name} loss"
        if task.l1 and not (self.has("l1") or self.has("kinked-l1") and task.loss and not task.loss.smooth):
            return "has no proximal step, so it cannot take --l1"
        if not task.strongly_convex and not self.has("l2=0"):
            return "needs strong convexity, so it cannot take --l2 0"
        if task.directed and not self.has("directed"):
            return "needs symmetric weights, so it cannot run on a directed graph"
        return None


LLF, XDKK = "Li, Lin, Fang", "Xin, Das, Kar, Khan"
YXZ, DG = "Ye, Xiong, Zhang", "Dvinskikh, Gasnikov"
ANY_DUAL = "smooth kinked barycenter kinked-l1"

_BUILT_IN = [
    Entry("extra", "Shi, Ling, Wu, Yin", partial(Extra, kind="full"), "smooth l2=0 theory"),
    Entry("diging", "Nedic, Olshevsky, Shi", partial(Diging, kind="full"), "smooth l2=0 directed theory"),
    Entry("vr-extra", LLF, partial(Extra, kind="loopless"), "smooth l1 l2=0 theory"),
    Entry("vr-diging", LLF, partial(Diging, kind="loopless"), "smooth l2=0 directed theory"),
    Entry("acc-vr-extra", LLF, AccVrExtra, "smooth l1 theory"),
    Entry("acc-vr-diging", LLF, AccVrDiging, "smooth theory"),
    Entry("acc-vr-extra-ca", LLF, partial(AccVrExtra, chebyshev=True), "smooth l1 theory"),
    Entry("acc-vr-diging-ca", LLF, partial(AccVrDiging, chebyshev=True), "smooth theory"),
    Entry("gt-saga", XDKK, GtSaga, "smooth l1 l2=0 directed theory"),
    Entry("gt-svrg", "Xin, Khan, Kar", partial(Diging, kind="svrg"), "smooth l2=0 directed"),
    Entry("pmgt-saga", YXZ, partial(Pmgt, kind="saga"), "smooth l1 l2=0 theory"),
    Entry("pmgt-lsvrg", YXZ, partial(Pmgt, kind="loopless"), "smooth l1 l2=0 theory"),
    Entry("pg-extra", "Shi, Ling, Wu, Yin", partial(Extra, kind="full"), "smooth l1 l2=0 theory"),
    Entry("nids", "Li, Shi, Yan", Nids, "smooth l1 l2=0 theory"),
    Entry("dsa", "Mokhtari, Ribeiro", partial(Extra, kind="saga"), "smooth l2=0"),
    Entry("dsgd", "Ram, Nedic, Veeravalli", Dsgd, "smooth l2=0 directed sublinear"),
    Entry("gt-dsgd", "Pu, Nedic", partial(Diging, kind="sgd"), "smooth l2=0 directed sublinear"),
    Entry("apapc", "Kovalev, Salim, Richtarik", Apapc, "smooth"),
    Entry("apapc-ca", "Kovalev, Salim, Richtarik", partial(Apapc, chebyshev=True), "smooth"),
    Entry("dvr", "Hendrikx, Bach, Massoulie", Dvr, "smooth"),
    Entry("acc-dvr", "Hendrikx, Bach, Massoulie", partial(Dvr, accelerated=True), "smooth"),
    Entry("pstm", DG, Pstm, "smooth l2=0"),
    Entry("pbstm", DG, Pbstm, "smooth l2=0 sublinear theory"),
    Entry("sliding", DG, Sliding, "lipschitz l1 l2=0 sublinear theory"),
    Entry("r-sliding", DG, partial(Sliding, restarted=True), "lipschitz l1 sublinear theory"),
    Entry("pdstm", DG, partial(DualStm, averaged=True), f"{ANY_DUAL} sublinear"),
    Entry("spdstm", DG, partial(DualStm, averaged=True, sampled=True), f"{ANY_DUAL} sublinear"),
    Entry("dual-stm", DG, partial(DualStm, averaged=False), "smooth"),
    Entry("ogm-g", DG, OgmG, f"{ANY_DUAL} sublinear"),
    Entry("r-ogm-g", DG, partial(OgmG, restarted=True), "smooth"),
    Entry("r-rrma-acsa2", DG, Rrma, ANY_DUAL),
    Entry("ssda", "Scaman and others", Ssda, "smooth"),
    Entry("msda", "Scaman and others", partial(Ssda, chebyshev=True), "smooth"),
]
CATALOGUE = {entry.name: entry for entry in _BUILT_IN}

# `auto` takes the first that can do the task. benchmarks/choices.py measures the order.
PREFERRED = ["acc-vr-extra", "pstm", "vr-extra", "vr-diging", "gt-saga", "pdstm", "sliding"]
PREFERRED_FOR_BARYCENTERS = ["ogm-g"]


def require_known(name: str) -> None:
    if name != "auto" and name not in CATALOGUE:
        raise unknown_name("algorithm", name, ["auto", *CATALOGUE])


def choose(name: str, task: Task) -> Entry:
    require_known(name)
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
    return CATALOGUE[name]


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
    wanted = {"smooth": True, "l1": l1, "l2=0": not needs_l2, "directed": directed, "sublinear": sublinear}
    CATALOGUE[name] = Entry(name, "registered", method, " ".join(word for word in wanted if wanted[word]))


def markdown_table() -> str:
    problems = {"smooth": "smooth", "kinked": "hinge, absolute", "lipschitz": "logistic, hinge, absolute"}
    problems["barycenter"] = "barycenter"
    extras = {"l1": "l1", "kinked-l1": "l1 with hinge or absolute", "l2=0": "l2 = 0"}
    extras |= {"directed": "directed", "theory": "theory"}
    rows = [["name", "paper", "problems", "needs", "also supports", "rate"]]
    for entry in CATALOGUE.values():
        needs = [text for word, text in (("l2=0", "l2 > 0"), ("directed", "undirected")) if not entry.has(word)]
        rows.append(
            [
                entry.name,
                entry.paper,
                ", ".join(text for word, text in problems.items() if entry.has(word)),
                ", ".join(needs),
                ", ".join(text for word, text in extras.items() if entry.has(word)),
                "sublinear" if entry.has("sublinear") else "linear",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)
