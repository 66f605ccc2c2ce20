"""The network and the data, set up once. `compare` runs many methods on one session."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from .. import __version__
from ..common.team import team_of
from ..errors import AgreedError
from ..methods.catalogue import Entry
from ..methods.traits import Task
from ..model import Model
from ..network.exchange import Network
from ..options import Options
from . import same_graph
from .analysis import Analysis
from .files.migrate import keeps_its_links
from .load.base import Request, Subject
from .load.context import Context
from .mpi import blas, launcher
from .mpi.job import Job

BLAS_MATTERS = 100_000  # rows times coefficients. With fewer, BLAS starts no threads of its own


class Session(NamedTuple):
    job: Job
    network: Network
    graph: dict[str, Any]  # its description
    links: list[list[int]] | None  # on rank 0, unless they are too many
    subject: Subject
    analysis: Analysis
    task: Task  # the subject's, on this network
    entries: list[Entry]  # the methods to run
    notes: list[str]  # on rank 0: those of all ranks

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
    request: Request,
    begun: dict[str, Any] | None = None,
    carried: Model | None = None,
    earlier: dict[str, Any] | None = None,
) -> Iterator[Session]:
    """`begun` is rank 0's record of the run to resume, and `carried` the model that survivors go on from.

    `earlier` is what the run keeps from another release, which began it.
    """

    def plan() -> list[Any]:
        from .planning import plan_network

        record = begun if keeps_its_links(earlier) else None
        return plan_network(job, options, algorithms, record, request.may_take_admm)

    view, links, graph, job.first_topology, asked = job.scatter(plan)
    with _connected(job, view) as network, contextlib.closing(team_of(options.threads, launcher.spare_cores)) as team:

        def check_graph() -> bool:
            """Whether this rank has a set of its own rides on the message of that check."""
            if not job.lost:
                same_graph.require_same(asked, options, job.rank)
            return options.local_constraint is not None

        has_own_sets = job.merge(network.control, check_graph, max)
        context = Context(job, network, options, team, algorithms, carried, has_own_sets, earlier)
        subject = request.load(context)
        analysis = request.analyse(subject)
        own_notes = list(subject.notes)
        task, entries = context.choose_methods(subject.task, own_notes)
        notes = _pool_notes(context, own_notes, request.in_memory)
        if not request.in_memory:  # reading files is no part of a run
            job.take_operations()
        shares_cores = (job.size > 1 or team.threads > 1) and task.features * subject.total_rows > BLAS_MATTERS
        with blas.on_one_thread() if shares_cores else contextlib.nullcontext():
            yield Session(job, network, graph, links, subject, analysis, task, entries, notes)


@contextlib.contextmanager
def _connected(job: Job, view: Any) -> Iterator[Network]:
    network = job.connect(view)
    try:
        yield network
    except BaseException as error:
        # Closing is collective, and a rank that failed alone may also be in the middle of a round.
        if isinstance(error, AgreedError) or job.size == 1:
            network.close()
        raise
    network.close()


def _pool_notes(context: Context, own: list[str], in_memory: bool) -> list[str]:
    """A script's ranks all return the summary, and none of their notes quotes a cell. Those of files go to rank 0."""
    if in_memory:
        notes = context.network.control.merge(own, lambda ours, theirs: list(dict.fromkeys(ours + theirs)))
    else:
        notes = [note for of_a_rank in context.job.gather(own) for note in of_a_rank]
    return list(dict.fromkeys(notes))
