"""The steps from the options to this node's rows, under a schema that all nodes share. Each step is collective."""

import functools
import itertools
import zlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...common.state import Array
from ...data import memory
from ...data.matrix import Csr, Matrix, in_floats
from ...data.readers import ranges
from ...data.readers.formats import open_source
from ...data.readers.locate import OTHER_FILES, Copy, beyond_last_rank, locate, reading_of
from ...data.schema import Reading, Record, Rows, Schema, Source, Split
from ...data.shards import agreement, weights
from ...data.shards.scaling import Scaling
from ...data.shards.splits import split_for
from ...errors import InputError, listed
from ...network.reduction import Sum
from ...options import Options
from ...problems.linear.problem import Shard
from ...problems.losses import find_loss
from .context import Context
from .pools import counting_pool, open_pool

if TYPE_CHECKING:
    from ...data.cleaning.spellings import Policy

VECTORS_PER_RANK = 24  # about how many d-vectors a method, the monitor and a checkpoint hold
LEAST_KEPT = 0.5  # of all rows. A fit of fewer is about another population, so the user must ask for it


class UserRows(NamedTuple):
    """A script's rows."""

    rows: Any
    labels: Any = None
    offsets: Any = None
    weights: Any = None


class Opened(NamedTuple):
    """Training rows whose schema is agreed."""

    name: str
    source: Source
    schema: Schema
    total_rows: int
    labels: Record | None  # their survey, if that has come with the schema
    take: Callable[[], Rows]  # this node's
    numbers: Array | None  # of those in their file, if the ranks share one
    in_memory: bool
    warnings: list[str]
    own_totals: Record  # of the numeric columns, if their means are needed

    def names_the_target(self, names: tuple[str, ...]) -> bool:
        if not names:
            return False
        from ...data.roles import find_columns

        return self.schema.target in find_columns(names, self.schema, "")

    def has_declared_classes(self, options: Options) -> bool:
        """Whether the file or the user says that the target holds categories."""
        is_typed = self.schema.target in (*self.source.nominal, *self.source.texts)
        return self.names_the_target(options.categorical) or is_typed and not self.names_the_target(options.numeric)

    def spellings_of_labels(self, options: Options, found: Record, is_binary: bool) -> "Policy":
        """A loss for two classes shows that spellings which make two are meant to."""
        from ...data.cleaning.labels import key_of
        from ...data.cleaning.spellings import Policy

        if options.spellings or self.schema.target in self.source.nominal:
            return Policy(options.spellings or "keep")
        if is_binary and len(set(map(key_of, found["spellings"]))) == 2:
            return Policy("merge")
        return Policy("keep") if self.in_memory else Policy(None, self.names_the_target(options.categorical))


class Dataset(NamedTuple):
    name: str
    shard: Shard
    schema: Schema
    total_rows: int
    total_weight: float
    numbers: Array | None  # of the rows in their file, if the ranks share one
    checksum: list[int]  # of all nodes' rows, once the next sum has brought it
    in_memory: bool
    scaling: Scaling = Scaling()
    test: Shard | None = None
    clusters: Array | None = None  # the names of those of this node's rows
    given_weights: Array | None = None  # of those rows, as the user gave them
    folds: Array | None = None  # of those rows, if a confidential run has had to deal them for its counts

    def agree_on_checksum(self, context: Context) -> int:
        if not self.checksum:
            context.network.control.settle()
        return self.checksum[0]

    def missing(self, lost: list[int]) -> list[str]:
        """Survivors divide a shared file again."""
        if self.in_memory:
            return [f"the rows of rank {rank}" for rank in lost]
        if "{rank}" not in self.name:
            return []
        return [f"the rows of rank {rank} ({self.name.replace('{rank}', str(rank))})" for rank in lost]


def open_training_rows(
    context: Context,
    given: UserRows | None,
    labelled: bool,
    tidy: bool,
    has_classes: bool = False,
    of_labels: Callable[[Rows], Record] | None = None,
) -> Opened:
    job, options = context.job, context.options
    reading = reading_of(options, labelled=labelled, team=context.team, tidy=tidy, has_classes=has_classes)
    control = context.network.control
    least_kept = LEAST_KEPT if "missing" in options.assumed else 0.0
    own_file = job.size > 1 and options.has_own_file(options.data)
    reading = reading._replace(
        least_kept=least_kept, own_file=own_file, masked=control.is_masked, least_named=control.min_count
    )
    pick = split_for(options.split, job.rank, job.size, options.seed)
    picked = []

    def remembered(count: int, all_labels: Callable[[], Array]) -> Array:
        assert pick
        picked.append(pick(count, all_labels))
        return picked[-1]

    split: Split | None = remembered if pick else None
    if given is None and options.data is None:
        from ...data.readers.arrays import built_in

        source: Source = built_in(find_loss(options.loss).classifies)
    else:
        source, split = open_rows(context, options.data or given, "X", reading, split)
    warnings = _unread_files(context)
    if given:  # whose weights and offsets are arrays, and name no column
        reading = reading._replace(sample_weight=None, offset=None)
    pools = agreement.Pools(open_pool(context), functools.partial(counting_pool, context))
    schema, survey = agreement.agree_on_schema(source, split, reading, pools, job, of_labels)
    own_totals = {}
    if schema.columns and reading.missing != "error" and not given:
        with job.agree():
            own_totals = source.totals(schema)
    opened = Opened(
        name=options.data or ("X" if given else source.name),
        source=source,
        schema=schema,
        total_rows=survey["rows"],
        labels=survey.get("labels"),
        take=functools.cache(lambda: source.rows(schema, split)),
        numbers=(picked[-1] if source.regrouped is None else source.regrouped) if picked else None,
        in_memory=given is not None,
        warnings=warnings,
        own_totals=own_totals,
    )
    if control.min_count > 1:  # the sums must wait for the counts. Until then, a missing cell stays one
        schema.means = dict.fromkeys(schema.flagged, np.nan)
    else:
        agree_on_means(context, opened)
    return opened


def agree_on_means(context: Context, opened: Opened) -> None:
    """Put them into the schema. Unless they are to fill a missing cell, they ride on the next sum."""
    schema, control = opened.schema, context.network.control
    if not schema.columns or schema.missing == "error":
        return
    names = [name for name in schema.inputs if name not in schema.categories]
    none = {"rows": 0, "sum": 0.0}  # of an empty file
    own = [[opened.own_totals.get(name, none)[key] for name in names] for key in ("sum", "rows")]

    def take(totals: Array) -> None:
        schema.means = dict(zip(names, (totals[0] / np.maximum(1, totals[1])).tolist(), strict=True))

    control.later(Sum(own), take)
    if schema.missing == "fill":
        control.settle()


def fill_gaps(matrix: Matrix, schema: Schema) -> None:
    """In place, for rows that were read before the means were known."""
    if schema.flagged and isinstance(matrix, Csr):
        means = np.array([schema.means.get(name, 0.0) for name in schema.feature_names()])
        gaps = np.flatnonzero(np.isnan(matrix.data))
        matrix.data[gaps] = means[matrix.indices[gaps]]


def open_rows(
    context: Context, place: str | UserRows | None, label: str, reading: Reading, split: Split | None
) -> tuple[Source, Split | None]:
    """A file or a script's arrays, and the split that picks this node's rows: None for all."""
    job = context.job
    if isinstance(place, UserRows):
        from ...data.readers.arrays import Arrays

        name = f"{label} on rank {job.rank}"
        return Arrays(name, place.rows, place.labels, reading, weights=place.weights, offsets=place.offsets), None
    assert place is not None
    memory.reuse_freed_blocks()
    is_own = context.options.has_own_file(place)
    split = None if is_own else split
    copies: dict[str, Copy] = {}
    with job.agree(copies):
        path = locate(place, job.members[job.rank])
        if job.size > 1 and not is_own:
            copies[OTHER_FILES] = Copy(place, path)
        source = None if split and ranges.can_divide(path) else open_source(path, reading)
    return source or _open_together(context, path, reading), split


def _open_together(context: Context, path: str, reading: Reading) -> Source:
    """A large file of which all ranks are now known to have the same copy."""
    sharing = ranges.Sharing(context.job.rank, context.job.size, open_pool(context))
    if not reading.encoding:
        reading = reading._replace(not_ascii=ranges.agree_on_sample(path, sharing))
    with context.job.agree():
        source = open_source(path, reading)
    source.count_together(sharing)
    return source


def require_room(context: Context, opened: Opened, classes: int) -> None:
    features = opened.schema.features
    memory.require(
        8 * features * classes * (VECTORS_PER_RANK + 2 * context.network.max_degree),
        f"{opened.name} has {features:,} features",
        "renumber the features without gaps, give the job more memory, or put fewer ranks on each host",
    )


def weighed(context: Context, opened: Opened, shard: Shard, folds: Array | None = None) -> Dataset:
    """Rows without weight go, and the weights of the rest get the mean 1."""
    options, classes, given = context.options, opened.schema.classes, shard.weights
    total_rows = opened.total_rows
    total_weight = float(opened.total_rows)
    numbers = opened.numbers if opened.numbers is not None and len(opened.numbers) == shard.matrix.shape[0] else None
    clusters = opened.take().clusters if options.cluster else None
    if options.sample_weight or options.class_weight:
        codes = shard.class_codes(bool(classes))
        with context.job.same_everywhere():
            own, total_rows, total_weight = weights.combined(
                shard.weights, codes, classes, options.class_weight, context.network.control.sum
            )
        shard = shard._replace(weights=own * (total_rows / total_weight))
        if not own.all():
            shard = shard.part(own > 0)
            numbers = None if numbers is None else numbers[own > 0]
            clusters, given = (None if column is None else column[own > 0] for column in (clusters, given))
    total_checksum: list[int] = []
    if options.out or not opened.in_memory:
        context.network.control.later(Sum(checksum(shard, context.job.rank), np.int64), total_checksum.append)
    else:
        total_checksum.append(0)
    return Dataset(
        name=opened.name,
        shard=shard,
        schema=opened.schema,
        total_rows=total_rows,
        total_weight=total_weight,
        numbers=numbers,
        checksum=total_checksum,
        in_memory=opened.in_memory,
        clusters=np.zeros(0, str) if clusters is None and options.cluster else clusters,
        given_weights=given,
        folds=folds,
    )


def checksum(shard: Shard, rank: int) -> int:
    matrix, *columns = shard
    parts = [matrix.indptr, matrix.indices, matrix.data] if isinstance(matrix, Csr) else in_floats(matrix)
    value = zlib.crc32(repr((rank, shard.matrix.shape)).encode())
    for part in itertools.chain(parts, (column for column in columns if column is not None)):
        value = zlib.crc32(np.ascontiguousarray(part).reshape(-1).data, value)
    return value


def _unread_files(context: Context) -> list[str]:
    """Refuses a job that sees more sites' files than it has ranks. A run that began so goes on, with a warning."""
    job = context.job
    path = context.options.data or ""
    if "{rank}" not in path or job.joined:
        return []
    unread = beyond_last_rank(path, job.first_size) if job.rank == 0 else []
    if context.earlier is not None:
        unread = job.broadcast(unread)
    text = f"no rank reads {listed(unread, 4)}, since the job has only {job.first_size}"
    with job.agree():
        if unread and context.earlier is None:
            raise InputError(f"{text}; launch a rank for each site, or move away the files that are not to be used")
    return [text] if unread else []
