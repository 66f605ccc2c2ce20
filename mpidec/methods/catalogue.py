"""Every method by name, with what it needs. `auto`, refusals, --list-algorithms and the docs all read this."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors import unknown_name
from .traits import Task
from .traits import Trait as T

if TYPE_CHECKING:
    from .base import Solver

SUFFIX = "+precondition"  # after a name, as compare takes it
REGISTERED = "registered"  # in the place of a paper


class Entry(NamedTuple):
    name: str
    paper: str
    build: Callable[..., "Solver"]  # from the problem, the network and the settings
    traits: T
    for_coupled: Callable[..., "Solver"] | None = (
        None  # this and the next three in the place of `build`, if that is another
    )
    for_function: Callable[..., "Solver"] | None = None
    for_constraints: Callable[..., "Solver"] | None = None
    for_own_sets: Callable[..., "Solver"] | None = None
    # As chosen for a run.
    preconditioned: bool = False
    named: bool = False
    working_set: bool = False
    reason: str | None = None  # why `auto` took it

    @property
    def label(self) -> str:
        return self.name + SUFFIX if self.preconditioned else self.name

    def has(self, trait: T) -> bool:
        return trait in self.traits

    def averages(self, task: Task) -> bool:
        """Whether its answer is a mean over all its iterations, which converges sublinearly."""
        return self.has(T.AVERAGES) and not (task.strongly_convex or task.penalty or self.preconditioned)


def solver(path: str, **variant: Any) -> Callable[..., "Solver"]:
    """Builds a class of this package, with these arguments for its `init`. A rank imports only the one that it runs."""

    def build(*arguments: Any) -> "Solver":
        module, _, name = path.rpartition(".")
        return getattr(importlib.import_module(f".{module}", __package__), name)(*arguments, **variant)

    return build


LLF, XDKK = "Li, Lin, Fang", "Xin, Das, Kar, Khan"
YXZ, DG = "Ye, Xiong, Zhang", "Dvinskikh, Gasnikov"
GRADIENT = T.SMOOTH | T.FUNCTION | T.PRECONDITIONS
ALONG_TREE = T.TREE | T.NO_L2 | T.DIRECTED | T.UNBALANCED
PUSHING = GRADIENT | T.NO_L2 | T.DIRECTED | T.UNBALANCED | T.CHANGING
BY_DEFAULT = T.PRECONDITIONS | T.PRECONDITIONS_BY_DEFAULT
ANY_DUAL = T.SMOOTH | T.NONSMOOTH | T.BARYCENTER | T.NONSMOOTH_L1 | T.COUPLED

_BUILT_IN = [
    Entry(
        "extra",
        "Shi, Ling, Wu, Yin",
        solver("gossip.extra.Extra", kind="full"),
        GRADIENT | T.NO_L2 | T.THEORY | T.COMPRESS,
    ),
    Entry(
        "diging",
        "Nedic, Olshevsky, Shi",
        solver("gossip.diging.Diging", kind="full"),
        GRADIENT | T.NO_L2 | T.DIRECTED | T.THEORY | T.CHANGING | T.COMPRESS,
    ),
    Entry(
        "vr-extra",
        LLF,
        solver("gossip.extra.Extra", kind="loopless"),
        GRADIENT | T.SAMPLES | T.PROX | T.NO_L2 | T.THEORY | T.COMPRESS,
    ),
    Entry(
        "vr-diging",
        LLF,
        solver("gossip.diging.Diging", kind="loopless"),
        GRADIENT | T.SAMPLES | T.NO_L2 | T.DIRECTED | T.THEORY | T.CHANGING | T.COMPRESS,
    ),
    Entry(
        "vr-extra-ca",
        LLF,
        solver("gossip.extra.Extra", kind="loopless", chebyshev=True),
        GRADIENT | T.SAMPLES | T.PROX | T.NO_L2 | T.THEORY,
    ),
    Entry(
        "vr-diging-ca",
        LLF,
        solver("gossip.diging.Diging", kind="loopless", chebyshev=True),
        GRADIENT | T.SAMPLES | T.NO_L2 | T.THEORY,
    ),
    Entry(
        "acc-vr-extra",
        LLF,
        solver("gossip.fused.FusedAccelerated"),
        GRADIENT | T.SAMPLES | T.PROBING | T.PROX | T.THEORY | T.COMPRESS,
    ),
    Entry(
        "acc-vr-diging",
        LLF,
        solver("gossip.accelerated.Accelerated", coupling="diging"),
        GRADIENT | T.SAMPLES | T.THEORY | T.COMPRESS,
    ),
    Entry(
        "acc-vr-extra-ca",
        LLF,
        solver("gossip.accelerated.Accelerated", coupling="extra", chebyshev=True),
        GRADIENT | T.SAMPLES | T.PROX | T.THEORY,
    ),
    Entry(
        "acc-vr-diging-ca",
        LLF,
        solver("gossip.accelerated.Accelerated", coupling="diging", chebyshev=True),
        GRADIENT | T.SAMPLES | T.THEORY,
    ),
    Entry(
        "gt-saga",
        XDKK,
        solver("gossip.gt_saga.GtSaga"),
        GRADIENT | T.SAMPLES | T.PROX | T.NO_L2 | T.DIRECTED | T.THEORY | T.CHANGING | T.AVERAGES,
    ),
    Entry(
        "gt-svrg",
        "Xin, Khan, Kar",
        solver("gossip.diging.Diging", kind="svrg"),
        GRADIENT | T.SAMPLES | T.NO_L2 | T.DIRECTED | T.CHANGING | T.COMPRESS,
    ),
    Entry(
        "pmgt-saga",
        YXZ,
        solver("gossip.pmgt.Pmgt", kind="saga"),
        GRADIENT | T.SAMPLES | T.PROX | T.NO_L2 | T.THEORY,
    ),
    Entry(
        "pmgt-lsvrg",
        YXZ,
        solver("gossip.pmgt.Pmgt", kind="loopless"),
        GRADIENT | T.SAMPLES | T.PROX | T.NO_L2 | T.THEORY,
    ),
    Entry(
        "pg-extra",
        "Shi, Ling, Wu, Yin",
        solver("gossip.extra.Extra", kind="full"),
        GRADIENT | T.PROX | T.NO_L2 | T.THEORY | T.COMPRESS | T.OWN_SETS,
    ),
    Entry(
        "nids",
        "Li, Shi, Yan",
        solver("gossip.nids.Nids"),
        GRADIENT | T.PROX | T.NO_L2 | T.THEORY | T.COMPRESS | T.OWN_SETS,
    ),
    Entry(
        "dsa",
        "Mokhtari, Ribeiro",
        solver("gossip.extra.Extra", kind="saga"),
        GRADIENT | T.SAMPLES | T.NO_L2 | T.COMPRESS,
    ),
    Entry(
        "dsgd",
        "Ram, Nedic, Veeravalli",
        solver("gossip.diging.Dsgd"),
        GRADIENT | T.ONLINE | T.NO_L2 | T.DIRECTED | T.SUBLINEAR | T.CHANGING,
    ),
    Entry(
        "gt-dsgd",
        "Pu, Nedic",
        solver("gossip.diging.Diging", kind="sgd"),
        GRADIENT | T.ONLINE | T.NO_L2 | T.DIRECTED | T.SUBLINEAR | T.CHANGING,
    ),
    Entry("apapc", "Kovalev, Salim, Richtarik", solver("gossip.apapc.Apapc"), T.SMOOTH | T.FUNCTION),
    Entry("apapc-ca", "Kovalev, Salim, Richtarik", solver("gossip.apapc.Apapc", chebyshev=True), T.SMOOTH | T.FUNCTION),
    Entry("dvr", "Hendrikx, Bach, Massoulie", solver("gossip.dvr.Dvr"), T.SMOOTH),
    Entry("dvr-ca", "Hendrikx, Bach, Massoulie", solver("gossip.dvr.Dvr", chebyshev=True), T.SMOOTH),
    Entry("adfs", "Hendrikx, Bach, Massoulie", solver("gossip.adfs.Adfs"), T.SMOOTH),
    Entry("acc-dvr", "Hendrikx, Bach, Massoulie", solver("gossip.dvr.Dvr", accelerated=True), T.SMOOTH),
    Entry("pstm", DG, solver("gossip.pstm.Pstm"), T.SMOOTH | T.THEORY | T.FUNCTION | T.NO_L2 | T.EQUALITIES),
    Entry(
        "pbstm",
        DG,
        solver("gossip.pstm.Pstm", batched=True),
        T.SMOOTH | T.ONLINE | T.FUNCTION | T.NO_L2 | T.SUBLINEAR | T.THEORY | T.EQUALITIES,
    ),
    Entry(
        "sliding",
        DG,
        solver("gossip.sliding.Sliding"),
        T.LIPSCHITZ | T.ONLINE | T.FUNCTION | T.PROX | T.NO_L2 | T.SUBLINEAR | T.THEORY,
    ),
    Entry(
        "r-sliding",
        DG,
        solver("gossip.sliding.Sliding", restarted=True),
        T.LIPSCHITZ | T.ONLINE | T.FUNCTION | T.PROX | T.SUBLINEAR | T.THEORY,
    ),
    Entry("pdstm", DG, solver("dual.stm.DualStm", averaged=True), ANY_DUAL | T.SUBLINEAR),
    Entry("spdstm", DG, solver("dual.stm.DualStm", averaged=True, sampled=True), ANY_DUAL | T.THEORY | T.SUBLINEAR),
    Entry("dual-stm", DG, solver("dual.stm.DualStm", averaged=False), T.SMOOTH | T.COUPLED),
    Entry("ogm-g", DG, solver("dual.ogm.OgmG"), ANY_DUAL | T.SUBLINEAR),
    Entry("r-ogm-g", DG, solver("dual.ogm.OgmG", restarted=True), T.SMOOTH | T.COUPLED),
    Entry("r-rrma-acsa2", DG, solver("dual.rrma.Rrma"), ANY_DUAL),
    Entry("ssda", "Scaman and others", solver("dual.ssda.Ssda"), T.SMOOTH | T.COUPLED),
    Entry("msda", "Scaman and others", solver("dual.ssda.Ssda", chebyshev=True), T.SMOOTH | T.COUPLED),
    Entry(
        "admm",
        "Bastianello and others",
        solver("gossip.admm.Admm"),
        GRADIENT
        | T.PROX
        | T.NO_L2
        | T.BY_LINK
        | T.CHANGING
        | T.LOSSY
        | T.PRECONDITIONS_BY_DEFAULT
        | T.COUPLED
        | T.OWN_SETS,
        for_coupled=solver("coupled.admm.CoupledAdmm"),
    ),
    Entry("push-diging", "Nedic, Olshevsky, Shi", solver("gossip.push.Push", kind="full"), PUSHING),
    Entry("push-saga", "Qureshi, Xin, Kar, Khan", solver("gossip.push.Push", kind="saga"), PUSHING | T.SAMPLES),
    Entry("stm", DG, solver("tree.stm.Stm"), ALONG_TREE | T.SMOOTH | T.FUNCTION | T.PROX),
    Entry(
        "bstm",
        DG,
        solver("tree.stm.Stm", batched=True),
        ALONG_TREE | T.SMOOTH | T.FUNCTION | T.ONLINE | T.PROX | T.SUBLINEAR | T.THEORY,
    ),
    Entry(
        "newton",
        "textbook",
        solver("tree.newton.Newton"),
        ALONG_TREE
        | T.SMOOTH
        | T.FUNCTION
        | T.PROX
        | T.SEPARABLE
        | T.MATRIX
        | T.PRECONDITIONS
        | T.PRECONDITIONS_BY_DEFAULT
        | T.LINE_SEARCH,
        for_function=solver("tree.sqp.OfFunction"),
        for_constraints=solver("tree.sqp.OfRows"),
    ),
    Entry(
        "lbfgs",
        "Liu, Nocedal",
        solver("tree.lbfgs.Lbfgs"),
        ALONG_TREE | GRADIENT | T.PROX | BY_DEFAULT | T.LINE_SEARCH,
    ),
    Entry(
        "newton-cg",
        "Moré, Toraldo",
        solver("tree.newton_cg.NewtonCg"),
        ALONG_TREE
        | T.SMOOTH
        | T.PROX
        | T.SEPARABLE
        | T.PRIMAL
        | T.PRECONDITIONS
        | T.PRECONDITIONS_BY_DEFAULT
        | T.LINE_SEARCH,
    ),
    Entry(
        "multipliers",
        "Rockafellar",
        solver("tree.multipliers.MethodOfMultipliers"),
        ALONG_TREE | T.NONSMOOTH | T.NONSMOOTH_L1 | T.PRIMAL | T.COUPLED | T.OWN_SETS,
        for_coupled=solver("coupled.interior.CoupledInteriorPoint"),
        for_own_sets=solver("tree.own_sets.OwnSetsMultipliers"),
    ),
    Entry(
        "interior-point",
        "Mehrotra",
        solver("tree.interior.InteriorPoint"),
        ALONG_TREE | T.NONSMOOTH | T.NONSMOOTH_L1 | T.MATRIX | T.COUPLED,
        for_coupled=solver("coupled.interior.CoupledInteriorPoint"),
    ),
]
CATALOGUE = {entry.name: entry for entry in _BUILT_IN}
BUILT_IN_NAMES = frozenset(CATALOGUE)


def require_known(name: str) -> None:
    if name not in CATALOGUE and name.removesuffix(SUFFIX) not in ("auto", *CATALOGUE):
        raise unknown_name("algorithm", name, ["auto", *CATALOGUE])


def markdown_table() -> str:
    problems = {
        T.SMOOTH: "smooth",
        T.NONSMOOTH: "hinge, absolute",
        T.LIPSCHITZ: "logistic, hinge, absolute",
        T.BARYCENTER: "barycenter",
        T.COUPLED: "coupled",
    }
    extras = {
        T.PROX: "prox",
        T.OWN_SETS: "own sets",
        T.EQUALITIES: "equalities",
        T.NONSMOOTH_L1: "l1 with hinge or absolute",
        T.NO_L2: "l2 = 0",
        T.TREE: "tree",
        T.FUNCTION: "minimize",
        T.ONLINE: "online",
        T.DIRECTED: "directed",
        T.UNBALANCED: "unbalanced",
        T.CHANGING: "changing",
        T.LOSSY: "lossy",
        T.COMPRESS: "compress",
        T.PRECONDITIONS: "precondition",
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
