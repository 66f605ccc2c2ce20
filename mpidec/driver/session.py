"""The network and the data, set up once. `compare` runs many methods on one session."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from .. import __version__
from ..common.team import team_of
from ..errors import AgreedError, InputError
from ..methods.catalogue import Entry
from ..methods.choice import choose
from ..methods.traits import NetworkNeeds, Task, Trait, traits_where
from ..model import Model
from ..network.exchange import Network
from ..options import Options
from . import same_graph
from .files.migrate import keeps_its_links
from .load.base import Context, Reader, Subject
from .mpi import blas, launcher
from .mpi.job import Job

BLAS_MATTERS = 100_000  # rows times coefficients


class Session(NamedTuple):
    job: Job
    network: Network
    graph: dict[str, Any]  # its description
    links: list[list[int]] | None  # on rank 0, unless they are too many
    subject: Subject
    task: Task  # the subject's, on this network
    entries: list[Entry]  # the methods to run
    notes: list[str]  # on rank 0: those of all ranks

    def default_tol(self, entry: Entry | None = None) -> float:
        task = self.task
        if task.coupled:
            return 1e-6
        if entry and entry.has(Trait.TREE) and not entry.has(Trait.SUBLINEAR):
            return 1e-8
        sublinear = entry is not None and (entry.has(Trait.SUBLINEAR) or entry.averages(task))
        return 1e-8 if task.smooth and not (sublinear or task.online) else 1e-3

    def agree_on_identity(self, options: Options, entry: Entry | None) -> dict[str, Any]:
        """What a resume must match, in the order in which to report a difference: a flag before the data it changes."""
        identity = {
            "ranks": self.job.size,
            **options.fixed_on_resume(),
            "faults": options.faults,
            "graph": self.graph["checksum"],
            "rows": self.subject.total_rows,
            **self.subject.agree_on_identity(),
            "l2": self.subject.l2,
            "algorithm": None,
            "precondition": None,
            "version": __version__,
            "earlier": self.subject.context.earlier,
        }
        if entry:
            identity |= {"algorithm": entry.name, "precondition": "on" if entry.preconditioned else "off"}
            identity["working_set"] = entry.working_set
        return identity


@contextlib.contextmanager
def open_session(
    job: Job,
    options: Options,
    algorithms: list[str],
    reader: Reader,
    begun: dict[str, Any] | None = None,
    carried: Model | None = None,
    earlier: dict[str, Any] | None = None,
) -> Iterator[Session]:
    """`begun` is rank 0's record of the run to resume, and `carried` the model that survivors go on from.

    `earlier` is what the run keeps from another release, which began it.
    """

    def plan() -> list[Any]:
        from .planning import plan_network

        return plan_network(job, options, algorithms, begun if keeps_its_links(earlier) else None, reader.prefers_admm)

    view, links, graph, job.first_topology, asked = job.scatter(plan)
    network, team = job.connect(view), team_of(options.threads, launcher.spare_cores)
    try:

        def has_own_set() -> bool:
            """It rides on the flood of that check."""
            if not job.lost:
                same_graph.require_same(asked, options, job.rank)
            return options.local_constraint is not None

        has_own_sets = job.merge(network.control, has_own_set, max)
        context = Context(job, network, options, team, carried, has_own_sets, earlier)
        with job.same_everywhere():
            task = reader.preview(options)
        if task and not context.has_own_sets:
            _choose_methods(context, algorithms, task, [])
        subject = reader.read(context)
        own_notes = list(subject.notes)
        task, entries = _choose_methods(context, algorithms, subject.task, own_notes)
        if reader.in_memory:  # every rank returns the summary, and no such note quotes a cell
            own_notes = network.control.merge(own_notes, lambda a, b: list(dict.fromkeys(a + b)))
        notes = list(dict.fromkeys(own_notes if reader.in_memory else sum(job.gather(own_notes), [])))
        if not reader.in_memory:  # reading files is no part of a run
            job.take_operations()
        shares_cores = (job.size > 1 or context.team.threads > 1) and task.features * subject.total_rows > BLAS_MATTERS
        with blas.on_one_thread() if shares_cores else contextlib.nullcontext():
            yield Session(
                job, network, graph=graph, links=links, subject=subject, task=task, entries=entries, notes=notes
            )
    except BaseException as error:
        # Closing is collective, and a rank that failed alone may also be in the middle of a round.
        if isinstance(error, AgreedError) or job.size == 1:
            network.close()
        raise
    finally:
        team.close()
    network.close()


def _choose_methods(context: Context, names: list[str], task: Task, notes: list[str]) -> tuple[Task, list[Entry]]:
    job, network, options, *_ = context
    task, entries = task._replace(network=_network_needs(options, network)), []
    with job.same_everywhere():
        for name in names:
            try:
                entries.append(choose(name, task, options))
            except InputError as error:
                if not job.lost or name == "auto":
                    raise
                notes.append(f"on the graph that is left, {str(error).partition(';')[0]}; auto takes over")
                entries.append(choose("auto", task, options))
    return task, entries


def _network_needs(options: Options, network: Network) -> NetworkNeeds:
    spectrum, unbalanced = network.spectrum, None
    if not spectrum.balanced:
        unbalanced = "a directed graph where some nodes send on more links than they hear"
    elif spectrum.directed and options.link_failure:
        unbalanced = "a directed graph with links that fail"
    return NetworkNeeds(
        directed=spectrum.directed,
        one_way=network.one_way,
        unbalanced=unbalanced,
        faults=traits_where(
            {
                Trait.LINK_FAILURE: options.link_failure,
                Trait.CHANGING_GRAPH: network.changes,
                Trait.MESSAGE_LOSS: options.message_loss,
                Trait.SLEEP: options.sleep,
            }
        ),
        compressed=bool(options.compress),
    )
