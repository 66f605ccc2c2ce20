"""From the options to this node's training and test rows, checked and scaled."""

import functools
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...data import agreement, labels, memory
from ...data.arrays import Arrays, built_in
from ...data.formats import open_source
from ...data.histograms import as_histograms
from ...data.locate import beyond_last_rank, in_catalogue, locate, reading_of
from ...data.matrix import Csr, Matrix, compact
from ...data.scaling import Scaling, standard
from ...data.schema import Reading, Record, Schema, Share, Source
from ...data.splits import share_for
from ...errors import InputError, listed
from ...network.exchange import Network
from ...options import Options
from ...problems.losses import find_loss
from ...state import Array
from ..ranks.job import Job

VECTORS_PER_RANK = 24  # about how many d-vectors a method, the monitor and a checkpoint hold


@dataclass
class Dataset:
    name: str
    matrix: Matrix
    targets: Array
    schema: Schema
    total_rows: int
    scaling: Scaling = field(default_factory=Scaling)
    test: tuple[Matrix, Array] | None = None
    notes: list[str] = field(default_factory=list)

    checksum: int = 0
    warnings: list[str] = field(default_factory=list)


def _checksum(dataset: Dataset, rank: int) -> int:
    matrix = dataset.matrix
    parts = [matrix.indptr, matrix.indices, matrix.data] if isinstance(matrix, Csr) else [matrix]
    value = zlib.crc32(repr((rank, matrix.shape)).encode())
    for part in [*parts, dataset.targets]:
        value = zlib.crc32(np.ascontiguousarray(part).reshape(-1).data, value)
    return value


def load_dataset(job: Job, network: Network, options: Options, arrays: Any, test_arrays: Any, rules: int) -> Dataset:
    linear = options.problem == "linear"
    classifies = linear and find_loss(options.loss).classifies
    reading = reading_of(options, labelled=linear, legacy=rules == 1)
    share = share_for(options.split, job.rank, job.size, options.seed)
    with job.alike():
        if options.positive is not None and not classifies:
            raise InputError(f"--positive names a class, but the {options.loss} loss is for regression")
        if arrays is None and options.data is None and not linear:
            raise InputError("a barycenter needs --data, with one histogram per row")
    if arrays is None and options.data is None:
        source: Source = built_in(classifies)
    else:
        source, share = _open(job, options.data, arrays, "X", reading, share, False)
    name = options.data or ("X" if arrays is not None else source.name)

    def flood(make: Callable[[], Record]) -> Record:
        return job.merged(network.aside, make, agreement.merge)

    schema, total_rows = agreement.agree_on_schema(source, share, reading, flood, job)
    take = functools.cache(lambda: source.rows(schema, share))
    if classifies:
        spellings = flood(lambda: labels.survey(take(), options.positive, arrays is not None and rules > 1))
        with job.alike():
            labels.settle(schema, spellings, options.positive, name, source.notes)
    with job.agree():
        memory.require(
            8 * schema.features * (VECTORS_PER_RANK + 2 * network.max_degree),
            f"{name} has {schema.features:,} features",
            "renumber the features without gaps, give the job more memory, or put fewer ranks on each host",
        )
        rows = take()
        if linear:
            dataset = Dataset(name, compact(rows.matrix), labels.encode(rows, schema), schema, total_rows)
        else:
            histograms = as_histograms(
                rows, schema, str(options.support), name, getattr(source, "image_shape", ()) if rules > 1 else ()
            )
            if not len(histograms):
                raise InputError(
                    f"rank {job.rank} has no histogram, and every rank needs one; "
                    f"{name} has {total_rows} for {job.size} ranks, so launch with fewer"
                )
            dataset = Dataset(name, histograms, np.zeros(0), schema, total_rows)
    dataset.notes = source.notes
    if job.rank == 0 and options.data and (unread := beyond_last_rank(options.data, job.size)):
        dataset.warnings.append(
            f"no rank reads {listed(unread, 4)}, since the job has only {job.size}; launch with more ranks"
        )
    # Scaling rounds differently on another machine, so the rows as read identify the data.
    dataset.checksum = _checksum(dataset, job.rank) if options.out or arrays is None else 0
    if options.test_data or test_arrays:
        _load_test(job, options, test_arrays, dataset, flood)
    if options.scale == "standard":
        dataset.scaling = standard(dataset.matrix, total_rows, network.aside.sum)
    else:
        dataset.scaling = Scaling(options.intercept, options.scale == "unit-rows")
    if options.scale != "none" or options.intercept:
        dataset.matrix = compact(dataset.scaling.apply(dataset.matrix))
        dataset.checksum = _checksum(dataset, job.rank) if rules == 1 else dataset.checksum
    return dataset


def _open(
    job: Job, path: str | None, arrays: Any, label: str, reading: Reading, share: Share | None, table: bool
) -> tuple[Source, Share | None]:
    if path is None:
        return Arrays(f"{label} on rank {job.rank}", arrays[0], arrays[1], reading), None
    with job.agree():  # rank 0 downloads first, so that hosts with a shared cache do it once
        if job.rank == 0 and in_catalogue(path):
            locate(path)
    with job.agree():
        source = open_source(locate(path, job.rank), reading, table)
    return source, None if "{rank}" in path else share


def _load_test(job: Job, options: Options, arrays: Any, dataset: Dataset, flood: agreement.Flood) -> None:
    reading, schema = reading_of(options, labelled=True, known=dataset.schema), dataset.schema
    share = share_for("contiguous", job.rank, job.size, 0)
    source, share = _open(job, options.test_data, arrays, "the test X", reading, share, bool(schema.columns))
    source.adopt(flood(lambda: source.survey(schema, share)))
    with job.agree():
        rows = source.rows(schema, share)
        dataset.test = rows.matrix, labels.encode(rows, schema, source.notes)
    dataset.notes += source.notes
    count = job.total(rows.matrix.shape[0])[0]
    with job.alike():
        if not count:
            raise InputError(f"{source.name} has no rows")
