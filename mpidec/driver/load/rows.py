"""Reading the training and test rows of a linear model, from files or from a script's arrays."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from ...common import costs
from ...common.layout import Layout
from ...common.state import Array
from ...data.cleaning import labels
from ...data.matrix import compact, stored_count, used_columns
from ...data.readers.locate import reading_of
from ...data.schema import Rows, Schema
from ...data.shards import agreement, weights
from ...data.shards.scaling import Scaling, standard
from ...data.shards.splits import share_for
from ...errors import AgreedError, InputError
from ...methods.traits import Task, Trait
from ...model import Model
from ...options import Options
from ...problems.kernels._rows import Rows as KernelRows
from ...problems.linear.problem import Shard
from ...problems.losses import Loss, find_loss
from . import dataset
from .base import OTHER_PENALTY, Context, Reader, penalty_asked_for, penalty_marks, restrictions
from .constraints import examine, is_beyond_plain, naming_the_rank
from .dataset import Dataset, Opened, UserRows
from .linear import Conventions, LinearSubject


def reader_of_rows(
    options: Options,
    given: UserRows | None = None,
    test: UserRows | None = None,
    conventions: Conventions | None = None,
) -> Reader:
    """The rows are those of the options' files, unless they are `given`."""
    conventions = conventions or Conventions()
    if options.problem == "linear":
        return LinearReader(given, test, conventions)
    from .barycenter import BarycenterReader

    return BarycenterReader(given, conventions.tidy)


class LinearReader(Reader):
    def __init__(self, given: UserRows | None, test: UserRows | None, conventions: Conventions) -> None:
        self._given, self._test, self._conventions, self.in_memory = given, test, conventions, given is not None
        self.is_fit = conventions.tidy

    def preview(self, options: Options) -> Task | None:
        """Only the linear rows of a constraint say which methods can take it."""
        if is_beyond_plain(options):
            return None
        task = _task(options, find_loss(options.loss).configured(options))
        return task._replace(strongly_convex=True) if "l2" in options.assumed else task  # the rows may call for l2

    def read(self, context: Context) -> LinearSubject:
        job, options, conventions = context.job, context.options, self._conventions
        earlier = _earlier_model(context)
        chooses_loss = conventions.chooses_loss(options)
        with job.same_everywhere():
            if not chooses_loss:
                _refuse_classes_without_classifier(options, find_loss(options.loss))
            conventions.check(options, None if chooses_loss else find_loss(options.loss))
        named_classifier = not chooses_loss and find_loss(options.loss).classifies
        has_classes = bool(named_classifier or options.positive is not None or options.class_weight)
        opened = dataset.open_training_rows(context, self._given, True, conventions.tidy, has_classes)
        loss = self._agree_on_labels(context, opened)
        options, warnings = conventions.adapted(options, loss, opened.schema, opened.total_rows)
        context = context._replace(options=options)
        classes = len(opened.schema.classes) if loss.multiclass else 1
        shared: dict[str, list[str] | None] = {}
        with job.agree(shared):
            dataset.require_room(context, opened, classes)
            shared[OTHER_PENALTY] = penalty_marks(options, (opened.schema.features,))
            shard = _shard(self._rows(options, opened), opened.schema, loss)
        gains_ones = options.scale == "none" and (options.intercept or options.free_intercept)
        data = dataset.weighed(context, opened, shard._replace(matrix=compact(shard.matrix, context.team, gains_ones)))
        notes = opened.source.notes
        if options.test_data or self._test:
            data = data._replace(test=self._read_test_rows(context, opened.schema, loss, notes))
        data = _scaled(context, data)

        layout = Layout(data.schema.features, classes, data.scaling.intercept, options.free_intercept)
        used, stored = _survey_columns(context, data, layout)
        size = layout.size if used is None else classes * len(used)
        task = _task(options, loss)._replace(features=size, rows=data.total_rows / job.size, stored=stored)
        l2 = 1 / data.total_weight if options.l2 is None else options.l2
        divisor = data.total_weight if conventions.penalises_the_sum else 1
        if l2 and not (loss.smooth or costs.is_narrow(size)):
            longest = context.network.control.max(KernelRows(data.shard.matrix).squared_norms().max(initial=0))[0]
            task = task._replace(dual_condition=longest * divisor / (l2 * data.total_rows))
        with job.same_everywhere():
            subject = LinearSubject(
                context,
                name=data.name,
                task=task,
                schema=data.schema,
                layout=layout,
                total_rows=data.total_rows,
                l2=l2 / divisor,
                notes=notes,
                warnings=[*opened.warnings, *warnings],
                dataset=data,
                loss=loss,
                l1=options.l1 / divisor,
                start=_start(context, earlier, data, layout),
                conventions=conventions,
                used=used,
            )
            penalty = subject.penalty(subject.l1)  # refuses bounds of another shape
        with job.agree() if context.has_own_sets else contextlib.nullcontext():
            own = naming_the_rank(job.rank, lambda: subject.own_penalty(subject.l1))
        task, verdict = examine(context, task, penalty, own)
        subject = replace(subject, task=task, verdict=verdict)
        if task.no_preconditioner and task.smooth and options.precondition != "off":
            notes.append(
                f"the learned metric is off, since the prox of {task.penalty} is not known in one; "
                "scale the columns alike"
            )
        conventions.prepare(subject)
        return subject

    def _agree_on_labels(self, context: Context, opened: Opened) -> Loss:
        """Put the classes into the schema, and return the loss."""
        options, source, schema = context.options, opened.source, opened.schema
        chooses = self._conventions.chooses_loss(options)
        loss = find_loss(options.loss).configured(options)
        if not (chooses or loss.classifies):
            if opened.names_the_target(options.categorical):
                raise AgreedError(f"--categorical makes the target classes, but --loss {loss.name} is for regression")
            return loss
        categorical = opened.has_declared_classes(options)
        as_given = opened.in_memory
        flood = dataset.pool_of(context)
        classes_asked_for = categorical or options.class_weight or options.positive is not None
        may_regress = chooses and self._conventions.may_choose_regression and not classes_asked_for
        found = flood(lambda: labels.survey(opened.take(), options.positive, as_given, briefly=may_regress))
        if labels.is_too_brief(found):
            found = flood(lambda: labels.survey(opened.take(), options.positive, as_given))
        with context.job.same_everywhere():
            is_binary = not (chooses or loss.multiclass)
            found["apart"] = labels.kept_apart(found, schema, opened.spellings_of_labels(options, found, is_binary))
            if chooses:
                name = self._conventions.choose_loss(options, found, schema, categorical, source.notes)
                loss = find_loss(name).configured(options)
            _refuse_classes_without_classifier(options, loss)
            self._conventions.check(options, loss)
            if loss.classifies:
                labels.settle(schema, found, options.positive, opened.name, source.notes, many=loss.multiclass)
        return loss

    def _rows(self, options: Options, opened: Opened) -> Rows:
        if not self._conventions.drops_baselines(options):
            return opened.take()
        from ...data.roles import without_baselines

        return without_baselines(opened.take(), opened.schema, not options.no_intercept)

    def _read_test_rows(self, context: Context, schema: Schema, loss: Loss, notes: list[str]) -> Shard:
        job, options = context.job, context.options
        reading = reading_of(
            options, labelled=True, known=schema, impute=not (self.is_fit or options.missing == "drop-rows")
        )
        share = share_for("contiguous", job.rank, job.size, 0)
        source, share = dataset.open_rows(job, options.test_data or self._test, "the test X", reading, share)
        if self._conventions.tidy:
            agreement.skip_totals(source, schema, share, reading, dataset.pool_of(context))
        source.adopt(dataset.pool_of(context)(lambda: source.survey(schema, share)))
        with job.agree():
            rows = source.rows(schema, share)
            shard = _shard(rows, schema, loss, source.notes)
            if options.offset and rows.offsets is None:
                raise InputError(
                    f"the model has an offset, so {source.name} needs one too, as in test_data=(X, y, offset)"
                )
        notes += source.notes
        count = job.allreduce(rows.matrix.shape[0])[0]
        with job.same_everywhere():
            if not count:
                raise InputError(f"{source.name} has no rows")
        return shard


def _task(options: Options, loss: Loss) -> Task:
    needs = Trait.SMOOTH if loss.smooth else Trait.NONSMOOTH
    if loss.lipschitz:
        needs |= Trait.LIPSCHITZ
    no_preconditioner = primal_only = None
    if not loss.smooth:
        no_preconditioner = "the loss is not smooth"
    elif options.penalty or options.constraint and options.constraint.shape and options.constraint.is_plain:
        no_preconditioner = "its prox is not known in one"
    # A row's dual variable must be one number, and the dual methods' steps need a largest curvature.
    if loss.multiclass or loss.smooth and loss.curvature == math.inf:
        primal_only = f"--loss {loss.name}"
    elif options.free_intercept:
        primal_only = "--free-intercept"
    return Task(
        f"minimise the {loss.name} loss",
        needs,
        strongly_convex=options.l2 != 0,
        penalty=penalty_asked_for(options),
        only_l1=not restrictions(options),
        primal_only=primal_only,
        no_preconditioner=no_preconditioner,
    )


def _refuse_classes_without_classifier(options: Options, loss: Loss) -> None:
    if options.positive is not None and not loss.classifies:
        raise InputError(f"--positive names a class, but the {loss.name} loss is for regression")
    if options.class_weight and not loss.classifies:
        raise InputError(f"--class-weight weighs classes, but the {loss.name} loss is for regression")


def _shard(rows: Rows, schema: Schema, loss: Loss, notes: list[str] | None = None) -> Shard:
    targets = labels.encode(rows, schema, notes, numbered=loss.multiclass)
    weights.check(rows)
    weights.refuse_first(rows, loss.refuses(targets), targets, "target", loss.label_rule)
    return Shard(rows.matrix, targets, rows.weights, rows.offsets)


def _scaled(context: Context, data: Dataset) -> Dataset:
    options, shard = context.options, data.shard
    if options.scale == "standard":
        scaling = standard(shard.matrix, shard.weights, data.total_rows, context.network.control.sum)
        scaling = scaling.through_the_origin() if options.no_intercept else scaling
    elif options.scale != "none" or options.intercept or options.free_intercept:
        scaling = Scaling(intercept=options.intercept or options.free_intercept, unit_rows=options.scale == "unit-rows")
    else:
        return data
    return data._replace(
        shard=shard._replace(matrix=compact(scaling.apply(shard.matrix), context.team)), scaling=scaling
    )


def _survey_columns(context: Context, data: Dataset, layout: Layout) -> tuple[Array | None, float]:
    """The columns that some node has, if the others can be left out, and the mean count of values in a row."""
    matrix, tree = data.shard.matrix, context.network.control
    if costs.is_narrow(layout.size):
        return None, layout.columns
    stored = float(tree.sum(stored_count(matrix))[0]) / data.total_rows
    if restrictions(context.options, context.has_own_sets):  # which may keep a coefficient from 0
        return None, stored
    anywhere = tree.flood(np.packbits(used_columns(matrix)), np.bitwise_or, np.uint8)
    used = np.flatnonzero(np.unpackbits(anywhere, count=layout.columns))
    return used if 0 < len(used) < layout.columns else None, stored


def _earlier_model(context: Context) -> Model | Array | None:
    job, given = context.job, context.options.init
    if context.carried or given is None:
        return context.carried
    from .starts import read_start

    return job.scatter(lambda: [read_start(given)] * job.size)


def _start(context: Context, earlier: Model | Array | None, data: Dataset, layout: Layout) -> Array | None:
    if earlier is None:
        return None
    from .starts import start_from

    # Survivors start afresh if their model no longer fits: a whole class may have gone with its rank.
    with contextlib.suppress(InputError) if context.carried else contextlib.nullcontext():
        return start_from(earlier, data.schema, data.scaling, layout)
    return None
