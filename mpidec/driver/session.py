"""The network and the data, set up once. `compare` runs many methods on one session."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from .. import __version__
from ..common.declaring import flag
from ..common.team import team_of
from ..data.readers.locate import in_catalogue, locate
from ..errors import InputError
from ..methods.catalogue import Entry
from ..methods.traits import Task
from ..model import Model
from ..network.exchange import Network
from ..network.reduction import Merge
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
    links: list[list[int]] | None  # on a rank that keeps a folder, unless they are too many
    subject: Subject
    analysis: Analysis
    task: Task  # the subject's, on this network
    entries: list[Entry]  # the methods to run
    notes: list[str]  # those of all ranks, unless the run is confidential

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
    refusal: InputError | None = None,
) -> Iterator[Session]:
    """`begun` is rank 0's record of the run to resume, and `carried` the model that survivors go on from.

    `earlier` is what the run keeps from another release, which began it. `refusal` is an error that this rank has
    found, and that the others have yet to hear of.
    """

    def plan() -> list[Any]:
        from .planning import plan_network

        record = begun if keeps_its_links(earlier) else None
        planned = plan_network(job, options, algorithms, record, request.may_take_admm)
        if not refusal:
            _fetch_data_sets(options)
        return planned

    if options.is_confidential:
        with job.same_everywhere():
            _require_only_sums(options, request)
    view, links, graph, job.first_topology, asked = job.scatter(plan)
    with (
        job.connected(view, graph["checksum"]) as network,
        contextlib.closing(team_of(options.threads, launcher.spare_cores)) as team,
    ):
        if options.is_confidential:
            network.make_confidential(options.fewest_rows)
        with job.agree():
            if refusal:
                raise refusal
            if not job.lost:
                same_graph.require_same(asked, options, job.rank)
        has_own_sets = network.control.any(options.local_constraint is not None) if job.lost else options.has_own_sets
        context = Context(job, network, options, team, algorithms, carried, has_own_sets, earlier, request.wants_speed)
        subject = request.load(context)
        analysis = request.analyse(subject)
        notes = list(subject.notes)
        task, entries = context.choose_methods(subject.task, notes)
        _pool_notes(context, notes)
        if not request.in_memory:  # reading files is no part of a run
            job.take_operations()

        uses_blas = task.is_constrained or task.features * subject.total_rows > BLAS_MATTERS
        shares_cores = (job.size > 1 or team.threads > 1) and uses_blas
        with blas.on_one_thread() if shares_cores else contextlib.nullcontext():
            yield Session(job, network, graph, links, subject, analysis, task, entries, notes)


def _fetch_data_sets(options: Options) -> None:
    """On rank 0, while the others wait for the graph. So hosts with a shared cache download a set once."""
    for name in filter(None, (options.data, options.test_data)):
        if in_catalogue(name):
            locate(name)


def _require_only_sums(options: Options, request: Request) -> None:
    """Refuses what a confidential run cannot do, as far as the options show it."""
    if not request.can_be_confidential:
        raise InputError("only a linear model can be confidential; pass --confidential off")
    if options.has_own_sets:
        raise InputError("a run with --local-constraint cannot be confidential; pass --confidential off")
    causes = [*map(flag, options.faults), *["--on-failure continue"] * (options.on_failure == "continue")]
    if causes:
        raise InputError(
            f"{causes[0]} needs gossip, which shows each site's gradients to its neighbours; "
            "leave it out, or pass --confidential off"
        )


def _pool_notes(context: Context, notes: list[str]) -> None:
    """With the next sum, `notes` become those of all ranks. In a confidential run each site keeps its own."""
    job, control = context.job, context.network.control
    notes[:] = dict.fromkeys(notes)

    def earliest(ours: dict[str, list[int]], theirs: dict[str, list[int]]) -> dict[str, list[int]]:
        return ours | {note: min(place, ours.get(note, place)) for note, place in theirs.items()}

    def take(places: dict[str, list[int]]) -> None:
        notes[:] = sorted(places, key=places.__getitem__)

    if job.size > 1 and not control.is_masked:
        control.later(Merge({note: [job.rank, k] for k, note in enumerate(notes)}, earliest), take)
