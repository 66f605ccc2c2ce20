"""The network and the data, set up once. `compare` runs many methods on one session."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ..data.histograms import parse_support
from ..data.matrix import to_dense
from ..data.splits import parse_split
from ..errors import InputError
from ..methods import catalogue
from ..methods.traits import Task, Trait
from ..network.graphs import Graph
from ..network.topology import Topology, plan_topology
from ..options import Options, flag
from ..problems.barycenter import Barycenter
from ..problems.base import Problem
from ..problems.linear import LinearProblem
from ..problems.losses import find_loss
from ..problems.penalties import L1, Penalty
from ..state import CHECKPOINT_FORMAT
from .dataset import load_dataset
from .ranks.job import AgreedError, Job
from .ranks.wrappers import Wrappers

MOST_LINKS_RECORDED, SHOWN_LINKS = 20_000, 24
# Only rank 0 reads the graph, and a rank may name its own files.
_OWN_TO_EACH_RANK = ("topology", "weights", "data", "test_data", "out", "quiet", "encoding")
# What a resumed run must share with the first, beside its ranks, graph and data.
_IDENTITY = (
    "problem", "loss", "l1", "support", "entropy", "scale", "intercept", "split",
    "step_size", "batch_size", "mix_rounds", "parameters", "comm_cost", "seed",
)  # fmt: skip


def agreed_options(job: Job, make: Callable[[], Options], wrappers: Wrappers | None = None) -> Options:
    """Everything that can be refused without opening a file, in one global operation."""
    wrappers = wrappers or Wrappers()
    shared = dict(wrappers.same)
    with job.agree(shared):
        options = make()
        job.waiter.timeout = options.timeout
        own = {f.name: getattr(options, f.name) for f in fields(options) if f.name not in _OWN_TO_EACH_RANK}
        own |= {name: getattr(options, name) is None for name in ("data", "test_data", "out")}
        cure = wrappers.advice or "all ranks must agree"
        shared |= {f"rank {{rank}} and rank 0 differ in {flag(name)}; {cure}": value for name, value in own.items()}
        shared["rank {rank} and rank 0 call mpidec from different pipelines"] = list(wrappers.doubtful)
        catalogue.require_known(options.algorithm)
        find_loss(options.loss)
        parse_split(options.split)
        if options.support:
            parse_support(options.support)
    differing = job.gather(wrappers.doubtful) if wrappers.doubtful else []
    doubts = [text for text in wrappers.doubtful if any(own[text] != differing[0][text] for own in differing)]
    for text in [*doubts, *[wrappers.advice] * bool(wrappers.advice and job.rank == 0)]:
        warnings.warn(f"mpidec: {text}", stacklevel=2)
    return options


class Session:
    def __init__(
        self,
        job: Job,
        options: Options,
        algorithms: list[str],
        arrays: Any = None,
        test: Any = None,
        begun: dict[str, Any] | None = None,
    ):
        """`begun` is rank 0's record of the run to resume."""
        self.job, self._options, self._built_in = job, options, arrays is None and options.data is None
        self.topology: Topology | None = None  # only rank 0 holds the whole graph
        view, self.graph, self.rules, quiet = job.hand_out(lambda: self._plan(begun))
        self.network = job.connect(view)
        try:
            loss = find_loss(options.loss) if options.problem == "linear" else None
            self.task = Task(
                loss, options.l2 != 0, options.l1 > 0, self.network.spectrum.directed, options.precondition == "on"
            )
            with job.alike():
                self.entries = [
                    catalogue.choose(name, self.task, self.metric_by_default(options)) for name in algorithms
                ]
            self.dataset = load_dataset(job, self.network, options, arrays, test, self.rules)
        except AgreedError:
            self.network.close()
            raise
        self.l2 = 1 / self.dataset.total_rows if options.l2 is None else options.l2
        gathered = [] if quiet else job.gather(self.dataset.notes)
        self.notes = list(dict.fromkeys(note for notes in gathered for note in notes))
        # Rows that a script holds are in memory from the start, so their set-up counts.
        self.operations_before = 0 if arrays else job.operations

    def _plan(self, begun: dict[str, Any] | None) -> list[Any]:
        options = self._options
        rules = begun.get("identity", {}).get("rules", 1) if begun else CHECKPOINT_FORMAT
        graph = _recorded_graph(begun, options) if begun and rules == 1 else None
        self.topology = plan_topology(graph or options.topology, _weights(options), self.job.size, options.seed)
        description = _describe(self.topology)
        return [(view, description, rules, options.quiet) for view in self.topology.neighbourhoods()]

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        # Closing is collective, and a rank that failed alone may also be in the middle of a round.
        if error is None or isinstance(error, AgreedError) or self.job.size == 1:
            self.network.close()

    def problem(self) -> Problem:
        data, options = self.dataset, self._options
        if self.task.loss is None:
            shape, gamma = parse_support(str(options.support)), float(options.entropy or 0)
            return Barycenter(to_dense(data.matrix), shape, gamma, self.network.aside)
        penalty = L1(options.l1) if options.l1 else Penalty()
        return LinearProblem(data.matrix, data.targets, self.task.loss, self.l2, penalty, self.network.aside)

    def metric_by_default(self, options: Options) -> bool:
        """A hand-set parameter was meant for the Euclidean metric."""
        by_hand = options.step_size or options.batch_size or options.mix_rounds or options.parameters == "theory"
        return options.precondition == "auto" and not by_hand and self.rules > 1

    def default_tol(self, entry: catalogue.Entry | None = None) -> float:
        loss = self.task.loss
        slow = (
            entry
            and (entry.has(Trait.SUBLINEAR) or entry.averages(self.task))
            or self.rules == 1
            and not self.task.strongly_convex
        )
        return 1e-8 if loss and loss.smooth and not slow else 1e-3

    def identity(self, options: Options, entry: catalogue.Entry | None) -> dict[str, Any]:
        """In the order in which a difference is best reported: a flag before the data that it changes."""
        return {
            "ranks": self.job.size,
            **{name: getattr(options, name) for name in _IDENTITY},
            "graph": self.graph["checksum"],
            "rows": self.dataset.total_rows,
            **self._data_identity(),
            "l2": self.l2,
            "algorithm": entry and entry.name,
            "precondition": entry and ("off", "on")[entry.preconditioned],
            "rules": self.rules,
        }

    def _data_identity(self) -> dict[str, Any]:
        if self._built_in:  # whose last bits depend on the machine's BLAS
            return {"data": "built-in"} if self.rules > 1 else {}
        return {"data": int(self.job.total(self.dataset.checksum)[0])}

    def links(self) -> list[list[int]] | None:
        edges = self.topology.graph.edges if self.topology else None
        return edges.tolist() if edges is not None and len(edges) <= MOST_LINKS_RECORDED else None


def _recorded_graph(begun: dict[str, Any], options: Options) -> Graph | None:
    """Format 1 misread some graph files, so its runs go on with the graph that they recorded for that file."""
    about, links = begun.get("topology", {}), begun.get("links")
    if not (
        isinstance(options.topology, str)
        and links
        and about.get("nodes")
        and about["name"] == Path(options.topology).name
    ):
        return None
    return Graph.from_links(about["name"], len(about["nodes"]), np.array(links), about["directed"], about["nodes"])


def _weights(options: Options) -> Any:
    given = options.weights
    try:
        return (
            given
            if isinstance(given, str)
            else np.array(given.toarray() if hasattr(given, "toarray") else given, float)
        )
    except (TypeError, ValueError):
        raise InputError("weights must be a rule's name, a file or a matrix of numbers") from None


def _describe(topology: Topology) -> dict[str, Any]:
    graph = topology.graph
    # Single precision, since another machine's LAPACK may scale the weights a last bit differently.
    checksum = zlib.crc32(graph.keys.tobytes() + topology.weights.astype(np.float32).tobytes())
    return {
        "name": graph.name,
        "edges": len(graph.edges),
        "kappa_c": topology.spectrum.kappa_c,
        "directed": topology.spectrum.directed,
        "nodes": graph.labels,
        "checksum": checksum,
        "sample": [[graph.labels[end] for end in edge] for edge in graph.edges[:SHOWN_LINKS]] if graph.labels else [],
    }
