"""From the options to this node's training and test rows, checked and scaled."""

import functools
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...data import memory
from ...data.cleaning import columns, labels
from ...data.cleaning.histograms import as_histograms
from ...data.matrix import Csr, compact
from ...data.readers.arrays import Arrays, built_in
from ...data.readers.formats import open_source
from ...data.readers.locate import beyond_last_rank, in_catalogue, locate, reading_of
from ...data.schema import Reading, Record, Rows, Schema, Share, Source
from ...data.shards import agreement, weights
from ...data.shards.scaling import Scaling, standard
from ...data.shards.splits import share_for
from ...errors import InputError, listed
from ...network.exchange import Network
from ...options import Options
from ...problems.linear import Shard
from ...problems.losses import find_loss
from ...rules import Rules
from ...state import Array
from ..ranks.job import Job

VECTORS_PER_RANK = 24  # about how many d-vectors a method, the monitor and a checkpoint hold


class UserRows(NamedTuple):
    """A script's rows."""

    rows: Any
    labels: Any = None
    offsets: Any = None
    weights: Any = None


class Habits(NamedTuple):
    """What a command decides for its user while it loads."""

    tidy: bool = False  # leave out identifiers, and merge spellings
    # From the labels that the nodes hold, the column's name, and whether it is declared to hold categories.
    choose_loss: Callable[[Record, Schema, bool], str] | None = None
    baselines: Callable[[str], bool] = lambda loss: False


@dataclass
class Dataset:
    name: str
    shard: Shard
    schema: Schema
    total_rows: int
    loss: str
    total_weight: float
    numbers: Array | None = None  # of the rows in their file, if the ranks share one
    scaling: Scaling = field(default_factory=Scaling)
    test: Shard | None = None
    notes: list[str] = field(default_factory=list)
    checksum: int = 0
    warnings: list[str] = field(default_factory=list)


def _checksum(shard: Shard, rank: int) -> int:
    matrix, *columns = shard
    parts = [matrix.indptr, matrix.indices, matrix.data] if isinstance(matrix, Csr) else [matrix]
    value = zlib.crc32(repr((rank, shard.matrix.shape)).encode())
    for part in [*parts, *(column for column in columns if column is not None)]:
        value = zlib.crc32(np.ascontiguousarray(part).reshape(-1).data, value)
    return value


def load_dataset(
    job: Job,
    network: Network,
    options: Options,
    given: UserRows | None,
    test: UserRows | None,
    rules: Rules,
    habits: Habits,
) -> Dataset:
    linear = options.problem == "linear"
    reading = reading_of(options, labelled=linear, rules=rules, tidy=habits.tidy)
    split, numbers = share_for(options.split, job.rank, job.size, options.seed), []
    with job.same_everywhere():
        if not habits.choose_loss and not find_loss(options.loss).classifies:
            _refuse_classes(options, options.loss)
        if given is None and options.data is None and not linear:
            raise InputError("a barycenter needs --data, with one histogram per row")

    def remembered(count: int, all_labels: Callable[[], Array]) -> Array:
        assert split
        numbers.append(split(count, all_labels))
        return numbers[-1]

    def flood(make: Callable[[], Record]) -> Record:
        return job.merged(network.control, make, agreement.merge)

    share: Share | None = remembered if split else None
    if given is None and options.data is None:
        source: Source = built_in(find_loss(options.loss).classifies)
    else:
        source, share = _open(job, options.data, given, "X", reading, share, False)
    name = options.data or ("X" if given else source.name)
    reading = replace(reading, sample_weight=None, offset=None) if given else reading
    schema, total_rows = agreement.agree_on_schema(source, share, reading, flood, job)
    take, loss = functools.cache(lambda: source.rows(schema, share)), options.loss
    if linear:
        loss = _settle_labels(
            job, options, habits, source, schema, flood, take, bool(given) and rules.keeps_array_labels_as_given
        )
    with job.agree():
        memory.require(
            8
            * schema.features
            * (len(schema.classes) if find_loss(loss).multiclass else 1)
            * (VECTORS_PER_RANK + 2 * network.max_degree),
            f"{name} has {schema.features:,} features",
            "renumber the features without gaps, give the job more memory, or put fewer ranks on each host",
        )
        rows = columns.without_baselines(take(), schema) if habits.baselines(loss) else take()
        if linear:
            shard = _shard(rows, schema, loss)
        else:
            weights.check(rows)
            image_shape = getattr(source, "image_shape", ()) if rules.checks_image_shapes else ()
            shard = Shard(
                as_histograms(rows, schema, str(options.support), name, image_shape), np.zeros(0), rows.weights
            )
            if not (shard.matrix.shape[0] if rows.weights is None else rows.weights.any()):
                raise InputError(
                    f"rank {job.rank} has no histogram{' with a weight' * (rows.weights is not None)}, "
                    "and every rank needs one; "
                    f"{name} has {total_rows} for {job.size} ranks, so launch with fewer"
                )
    dataset = Dataset(
        name,
        shard._replace(matrix=compact(shard.matrix)) if linear else shard,
        schema,
        total_rows,
        loss,
        total_rows,
        notes=source.notes,
    )
    dataset.numbers = numbers[-1] if numbers and len(numbers[-1]) == shard.matrix.shape[0] else None
    if options.sample_weight or options.class_weight:
        with job.same_everywhere():
            _weigh(dataset, options.class_weight, network)
    if job.rank == 0 and options.data and (unread := beyond_last_rank(options.data, job.first_size)):
        dataset.warnings.append(
            f"no rank reads {listed(unread, 4)}, since the job has only {job.first_size}; launch with more ranks"
        )
    # Scaling rounds differently on another machine, so the rows as read identify the data.
    dataset.checksum = _checksum(dataset.shard, job.rank) if options.out or not given else 0
    if options.test_data or test:
        _load_test(job, options, test, dataset, flood)
    if options.scale == "standard":
        dataset.scaling = standard(dataset.shard.matrix, dataset.shard.weights, dataset.total_rows, network.control.sum)
    else:
        dataset.scaling = Scaling(options.intercept or options.free_intercept, options.scale == "unit-rows")
    if options.scale != "none" or dataset.scaling.intercept:
        dataset.shard = dataset.shard._replace(matrix=compact(dataset.scaling.apply(dataset.shard.matrix)))
        if not rules.checksums_rows_before_scaling:
            dataset.checksum = _checksum(dataset.shard, job.rank)
    return dataset


def _refuse_classes(options: Options, loss: str) -> None:
    if options.positive is not None:
        raise InputError(f"--positive names a class, but the {loss} loss is for regression")
    if options.class_weight:
        raise InputError(f"--class-weight weighs classes, but the {loss} loss is for regression")


def _settle_labels(
    job: Job, options: Options, habits: Habits, source: Source, schema: Schema,
    flood: agreement.Flood, take: Callable[[], Rows], in_memory: bool,
) -> str:  # fmt: skip
    """Agree on the classes, and return the loss."""
    loss, choose = options.loss, habits.choose_loss
    if not (choose or find_loss(loss).classifies):
        return loss
    declared = schema.target in [*source.layout().get("nominal", []), *options.categorical]
    found = flood(lambda: labels.survey(take(), options.positive, in_memory, briefly=bool(choose) and not declared))
    with job.same_everywhere():
        loss = choose(found, schema, declared) if choose else loss
        if find_loss(loss).classifies:
            name = options.data or ("X" if in_memory else source.name)
            labels.settle(schema, found, options.positive, name, source.notes, many=find_loss(loss).multiclass)
        else:
            _refuse_classes(options, loss)
    return loss


def _shard(rows: Rows, schema: Schema, loss: str, notes: list[str] | None = None) -> Shard:
    targets = labels.encode(rows, schema, notes, numbered=find_loss(loss).multiclass)
    weights.check(rows)
    weights.refuse_first(rows, find_loss(loss).refuses(targets), targets, "target", find_loss(loss).label_rule)
    return Shard(rows.matrix, targets, rows.weights, rows.offsets)


def _weigh(dataset: Dataset, class_weight: Any, network: Network) -> None:
    """Rows without weight go, and the weights of the rest get the mean 1."""
    shard, classes = dataset.shard, dataset.schema.classes
    codes = shard.labels.clip(0).astype(int) if classes else np.zeros(shard.matrix.shape[0], int)
    own, dataset.total_rows, dataset.total_weight = weights.combined(
        shard.weights, codes, classes, class_weight, network.control.sum
    )
    dataset.shard = shard._replace(weights=own * (dataset.total_rows / dataset.total_weight))
    if not own.all():
        dataset.shard, dataset.numbers = (
            dataset.shard.part(own > 0),
            None if dataset.numbers is None else dataset.numbers[own > 0],
        )


def _open(
    job: Job, path: str | None, given: UserRows | None, label: str, reading: Reading, share: Share | None, table: bool
) -> tuple[Source, Share | None]:
    if path is None:
        assert given
        name = f"{label} on rank {job.rank}"
        return Arrays(name, given.rows, given.labels, reading, weights=given.weights, offsets=given.offsets), None
    with job.agree():  # rank 0 downloads first, so that hosts with a shared cache do it once
        if job.rank == 0 and in_catalogue(path):
            locate(path)
    with job.agree():
        source = open_source(locate(path, job.members[job.rank]), reading, table)
    return source, None if "{rank}" in path else share


def _load_test(job: Job, options: Options, given: UserRows | None, dataset: Dataset, flood: agreement.Flood) -> None:
    reading, schema = reading_of(options, labelled=True, known=dataset.schema), dataset.schema
    share = share_for("contiguous", job.rank, job.size, 0)
    source, share = _open(job, options.test_data, given, "the test X", reading, share, bool(schema.columns))
    source.adopt(flood(lambda: source.survey(schema, share)))
    with job.agree():
        rows = source.rows(schema, share)
        dataset.test = _shard(rows, schema, dataset.loss, source.notes)
        if options.offset and rows.offsets is None:
            raise InputError(f"the model has an offset, so {source.name} needs one too, as in test_data=(X, y, offset)")
    dataset.notes += source.notes
    count = job.allreduce(rows.matrix.shape[0])[0]
    with job.same_everywhere():
        if not count:
            raise InputError(f"{source.name} has no rows")
