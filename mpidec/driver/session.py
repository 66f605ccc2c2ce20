"""The network and the data, set up once. `compare` runs many methods on one session."""

import warnings
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data.cleaning.histograms import parse_support
from ..data.shards.splits import parse_split
from ..declaring import flag
from ..errors import AgreedError, Disconnected, InputError
from ..methods import catalogue
from ..methods.traits import NetworkNeeds, Trait
from ..network.exchange import Network
from ..network.graphs import Graph
from ..network.topology import Topology, among_survivors, plan_topology
from ..options import Options
from ..problems.losses import find_loss
from ..rules import rules_of
from .ranks.job import Job
from .ranks.wrappers import Wrappers
from .subjects.base import Subject

MOST_LINKS_RECORDED, SHOWN_LINKS = 20_000, 24


def agreed_options(job: Job, make: Callable[[], Options], wrappers: Wrappers | None = None) -> Options:
    """Everything that can be refused without opening a file, in one global operation."""
    wrappers = wrappers or Wrappers()
    shared = dict(wrappers.same)
    with job.agree(shared):
        options = make()
        job.waiter.timeout = options.timeout
        own = options.same_on_all_ranks()
        cure = wrappers.advice or "all ranks must agree"
        shared |= {f"rank {{rank}} and rank 0 differ in {flag(name)}; {cure}": value for name, value in own.items()}
        shared["rank {rank} and rank 0 call mpidec from different pipelines"] = list(wrappers.doubtful)
        catalogue.require_known(options.algorithm)
        find_loss(options.loss).configured(options)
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
        self, job: Job, options: Options, algorithms: list[str], subject: Subject, begun: dict[str, Any] | None = None
    ) -> None:
        """`begun` is rank 0's record of the run to resume."""
        self.job, self._options, self.subject = job, options, subject
        self.topology: Topology | None = None  # only rank 0 holds the whole graph
        view, self.graph, self.rules, quiet, job.first_topology = job.scatter(lambda: self._plan(begun, algorithms))
        self.network = job.connect(view)
        needs = _network_needs(options, self.network)
        try:
            subject.open(job, self.network, options, self.rules)
            self.task = replace(subject.task, network=needs, precondition=options.precondition == "on")
            with job.same_everywhere():
                self.entries = [self.choose(name, options) for name in algorithms]
            subject.load()
            self.task = replace(subject.task, network=needs, precondition=self.task.precondition)
            with job.same_everywhere():  # again, now that the size is known
                self.entries = [self.choose(name, options) for name in algorithms]
        except AgreedError:
            self.network.close()
            raise
        self.notes = list(
            dict.fromkeys(note for notes in ([] if quiet else job.gather(subject.notes)) for note in notes)
        )
        self.operations_before = 0 if subject.in_memory else job.operations

    def _plan(self, begun: dict[str, Any] | None, algorithms: list[str]) -> list[Any]:
        options, job = self._options, self.job
        rules = rules_of(begun)
        graph = _recorded_graph(begun, options) if begun and not rules.reads_graph_files_again else None
        whole = job.first_topology or plan_topology(
            graph or options.topology, _weights(options), job.first_size, options.seed
        )
        try:
            topology = among_survivors(whole, job.members, _weights(options)) if job.lost else whole
        except InputError as error:
            raise Disconnected(str(error).partition("; link")[0]) from None
        unsteady = topology.turns or not topology.spectrum.balanced or options.faults
        if unsteady or any(name.startswith(("admm", "push-")) for name in algorithms):
            topology = topology.for_admm_and_push()
        self.topology, description = topology, _describe(topology)
        # Where ranks may die, any one may have to plan the next graph.
        return [
            (view, description, rules, options.quiet, whole if job.fault_tolerant else None)
            for view in topology.neighbourhoods()
        ]

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        # Closing is collective, and a rank that failed alone may also be in the middle of a round.
        if error is None or isinstance(error, AgreedError) or self.job.size == 1:
            self.network.close()

    def choose(self, name: str, options: Options) -> catalogue.Entry:
        """A hand-set parameter was meant for the Euclidean metric."""
        fixed = bool(options.step_size or options.parameters == "theory" or not self.rules.auto_may_take_a_metric)
        by_hand = fixed or bool(options.batch_size or options.mix_rounds)
        preferences = catalogue.Preferences(options.precondition == "auto", by_hand, fixed)
        try:
            return catalogue.choose(name, self.task, preferences)
        except InputError as error:
            if not self.job.lost or name == "auto":
                raise
            self.subject.notes.append(f"on the graph that is left, {str(error).partition(';')[0]}; auto takes over")
            return catalogue.choose("auto", self.task, preferences)

    def default_tol(self, entry: catalogue.Entry | None = None) -> float:
        task = self.task
        slow = (
            entry
            and (entry.has(Trait.SUBLINEAR) or entry.averages(task))
            or not (task.strongly_convex or self.rules.tight_tol_without_l2)
        )
        exact = entry is not None and entry.has(Trait.TREE) and not entry.has(Trait.SUBLINEAR)
        return 1e-8 if exact or task.smooth and not (slow or task.online) else 1e-3

    def identity(self, options: Options, entry: catalogue.Entry | None) -> dict[str, Any]:
        """In the order in which a difference is best reported: a flag before the data that it changes."""
        return {
            "ranks": self.job.size,
            **options.fixed_on_resume(),
            "faults": options.faults,
            "graph": self.graph["checksum"],
            "rows": self.subject.total_rows,
            **self.subject.identity(),
            "l2": self.subject.l2,
            "algorithm": entry and entry.name,
            "precondition": entry and ("off", "on")[entry.preconditioned],
            "rules": self.rules.format,
        }

    def links(self) -> list[list[int]] | None:
        edges = self.topology.graph.edges if self.topology else None
        return edges.tolist() if edges is not None and len(edges) <= MOST_LINKS_RECORDED else None


def _network_needs(options: Options, network: Network) -> NetworkNeeds:
    spectrum, unbalanced = network.spectrum, None
    if not spectrum.balanced:
        unbalanced = "a directed graph where some nodes send on more links than they hear"
    elif spectrum.directed and options.link_failure:
        unbalanced = "a directed graph with links that fail"
    changing = "--link-failure" if options.link_failure else "a graph that changes" if network.changes else None
    lossy = "--message-loss" if options.message_loss else "--sleep" if options.sleep else None
    return NetworkNeeds(spectrum.directed, network.one_way, unbalanced, changing, lossy, bool(options.compress))


def _recorded_graph(begun: dict[str, Any], options: Options) -> Graph | None:
    """The graph that a run recorded, if it came from the file that the options name."""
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
    checksum = zlib.crc32(
        graph.keys.tobytes()
        + topology.weights.astype(np.float32).tobytes()
        + b"".join(turn.graph.keys.tobytes() for turn in topology.turns)
    )
    return {
        "name": graph.name,
        "edges": len(graph.edges),
        "kappa_c": topology.spectrum.kappa_c,
        "directed": topology.spectrum.directed,
        "nodes": graph.labels,
        "checksum": checksum,
        "sample": [[graph.labels[end] for end in edge] for edge in graph.edges[:SHOWN_LINKS]] if graph.labels else [],
    }
