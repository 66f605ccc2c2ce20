"""Reading the training and test rows of a linear model, from files or from a script's arrays."""

import contextlib
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...common import costs
from ...common.layout import Layout
from ...common.state import Array
from ...data.cleaning import labels
from ...data.matrix import compact, stored_count, used_columns
from ...data.readers.locate import reading_of
from ...data.schema import Record, Rows, Schema
from ...data.shards import agreement, weights
from ...data.shards.scaling import Scaling, standard
from ...data.shards.splits import split_for
from ...errors import AgreedError, InputError
from ...methods.traits import Task, Trait
from ...model import Model
from ...network.reduction import Sum, Vote
from ...options import Options
from ...problems.kernels._rows import Rows as KernelRows
from ...problems.linear.problem import Shard
from ...problems.losses import Loss, find_loss
from . import dataset
from .base import OTHER_PENALTY, Request, penalty_asked_for, penalty_marks, restrictions
from .constraints import PROX_UNKNOWN, examine, is_beyond_plain, naming_the_rank
from .context import Context
from .conventions import Conventions
from .dataset import Dataset, Opened, UserRows
from .linear import LinearSubject
from .pools import counting_pool, open_pool


def request_for_rows(
    options: Options,
    given: UserRows | None = None,
    test: UserRows | None = None,
    conventions: Conventions | None = None,
) -> Request:
    """The rows are those of the options' files, unless they are `given`."""
    conventions = conventions or Conventions()
    in_memory = given is not None
    if options.problem == "linear":
        load = partial(_load, given, test, conventions)
        return Request(
            load,
            conventions.analysis,
            in_memory,
            is_fit=conventions.tidy,
            wants_speed=conventions.wants_speed,
            can_be_confidential=True,
        )
    from . import barycenter

    return Request(partial(barycenter.load, given, conventions.tidy), in_memory=in_memory)


def _load(given: UserRows | None, test: UserRows | None, conventions: Conventions, context: Context) -> LinearSubject:
    _refuse_what_the_options_show(context, conventions)
    earlier = _earlier_model(context)
    options = context.options
    names_a_classifier = not conventions.chooses_loss(options) and find_loss(options.loss).classifies
    has_classes = bool(names_a_classifier or options.positive is not None or options.class_weight)
    is_classifier = names_a_classifier or conventions.chooses_loss(options) and not conventions.may_choose_regression
    of_labels = partial(labels.survey, positive=options.positive, in_memory=True) if is_classifier else None
    opened = dataset.open_training_rows(context, given, True, conventions.tidy, has_classes, of_labels)
    loss = _agree_on_labels(context, conventions, opened)
    options, warnings = conventions.adapted(options, loss, opened.schema, opened.total_rows)
    context = context._replace(options=options)
    classes = len(opened.schema.classes) if loss.multiclass else 1
    data = _read_training_rows(context, conventions, opened, loss, classes)
    notes = opened.source.notes
    if options.test_data or test:
        data = data._replace(test=_read_test_rows(context, conventions, test, opened.schema, loss, notes))
    data = _scaled(context, data)

    layout = Layout(data.schema.features, classes, data.scaling.intercept, options.free_intercept)
    used, stored = _survey_columns(context, data, layout)
    size = layout.size if used is None else classes * len(used)
    task = _task(options, loss)._replace(features=size, rows=data.total_rows / context.job.size, stored=stored)
    divisor = data.total_weight if conventions.penalises_the_sum else 1
    l2 = 1 / data.total_weight if options.l2 is None else options.l2
    if l2 and not (loss.smooth or costs.is_narrow(size) or options.is_confidential):  # for a choice of gossip
        longest = context.network.control.max(KernelRows(data.shard.matrix).squared_norms().max(initial=0))
        task = task._replace(dual_condition=longest * divisor / (l2 * data.total_rows))
    with context.job.same_everywhere():
        start = _start(context, earlier, data, layout)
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
        start=start,
        conventions=conventions,
        used=used,
    )
    return _with_its_sets(subject)


def _refuse_what_the_options_show(context: Context, conventions: Conventions) -> None:
    """Before any file is opened."""
    options = context.options
    with context.job.same_everywhere():
        loss = find_loss(options.loss).configured(options)
    if not (is_beyond_plain(options) or context.has_own_sets):  # only those sets can say which methods take them
        task = _task(options, loss)
        may_get_l2 = "l2" in options.assumed  # from the size of the model
        context.choose_methods(task._replace(strongly_convex=True) if may_get_l2 else task, [])
    with context.job.same_everywhere():
        if conventions.chooses_loss(options):
            conventions.check(options, None)
        else:
            _refuse_classes_without_classifier(options, loss)
            conventions.check(options, loss)


def _agree_on_labels(context: Context, conventions: Conventions, opened: Opened) -> Loss:
    """Put the classes into the schema, and return the loss."""
    options, notes, schema = context.options, opened.source.notes, opened.schema
    chooses = conventions.chooses_loss(options)
    loss = find_loss(options.loss).configured(options)
    if not (chooses or loss.classifies):
        if opened.names_the_target(options.categorical):
            raise AgreedError(f"--categorical makes the target classes, but --loss {loss.name} is for regression")
        return loss
    categorical = opened.has_declared_classes(options)
    classes_asked_for = categorical or options.class_weight or options.positive is not None
    may_regress = chooses and conventions.may_choose_regression and not classes_asked_for
    own: Record = {}
    least = context.network.control.min_count

    def survey(briefly: bool) -> Record:
        own.clear()
        own.update(labels.survey(opened.take(), options.positive, opened.in_memory, briefly))
        return labels.named_in(own, least)

    pool = counting_pool(context)
    found = opened.labels or pool(partial(survey, bool(may_regress)))
    if labels.is_too_brief(found):
        found = pool(partial(survey, False))
    is_binary = not (chooses or loss.multiclass)
    if least > 1:
        _require_classes_named(context, opened, own, found, is_binary)
    with context.job.same_everywhere():
        found["apart"] = labels.kept_apart(found, schema, opened.spellings_of_labels(options, found, is_binary))
        if chooses:
            loss = find_loss(conventions.choose_loss(options, found, schema, categorical, notes)).configured(options)
        _refuse_classes_without_classifier(options, loss)
        conventions.check(options, loss)
        if loss.classifies:
            labels.settle(schema, found, options.positive, opened.name, notes, many=loss.multiclass)
    return loss


def _require_classes_named(context: Context, opened: Opened, own: Record, found: Record, is_binary: bool) -> None:
    from ...data.shards.disclosure import CURE_FOR_A_CLASS, refuse_unnamed, target_in_words

    schema = opened.schema
    with context.job.agree():
        policy = opened.spellings_of_labels(context.options, found, is_binary)
        if "many_numbers" not in found and (unnamed := labels.unnamed(own, found, schema, policy)):
            refuse_unnamed(target_in_words(schema), unnamed, context.network.control.min_count, CURE_FOR_A_CLASS)


def _read_training_rows(
    context: Context, conventions: Conventions, opened: Opened, loss: Loss, classes: int
) -> Dataset:
    options = context.options
    schema = opened.schema
    shared: dict[str, list[str] | None] = {}
    with context.job.agree(shared):
        dataset.require_room(context, opened, classes)
        if options.penalty:
            shared[OTHER_PENALTY] = penalty_marks(options, (schema.features,))
        rows = opened.take()
        shard = _shard(rows, schema, loss)
    drops_baselines = conventions.drops_baselines(options)
    folds = _check_counts(context, opened, shard, drops_baselines) if context.network.control.min_count > 1 else None
    if drops_baselines:
        from ...data.roles import without_baselines

        shard = shard._replace(matrix=without_baselines(rows, schema, not options.no_intercept).matrix)
    gains_ones = options.scale == "none" and (options.intercept or options.free_intercept)
    shard = shard._replace(matrix=compact(shard.matrix, context.team, gains_ones))
    return dataset.weighed(context, opened, shard, folds)


def _check_counts(context: Context, opened: Opened, shard: Shard, drops_baselines: bool) -> Array | None:
    """Of a confidential run, and then the sums that have waited for them. Returns any folds for --cv."""
    from .breaches import check_training_rows

    options, schema = context.options, opened.schema
    codes = shard.class_codes(bool(schema.classes))
    with context.job.same_everywhere():
        kept = weights.have_weight(shard.weights, codes, schema.classes, options.class_weight)
    terms = schema.features - drops_baselines * len(schema.categories) + (options.intercept or options.free_intercept)
    folds = check_training_rows(context, shard if kept.all() else shard.part(kept), schema, terms)
    dataset.agree_on_means(context, opened)
    dataset.fill_gaps(shard.matrix, schema)
    return folds


def _read_test_rows(
    context: Context, conventions: Conventions, given: UserRows | None, schema: Schema, loss: Loss, notes: list[str]
) -> Shard:
    job, options = context.job, context.options
    drops_incomplete_rows = conventions.tidy or options.missing == "drop-rows"
    reading = reading_of(options, labelled=True, known=schema, impute=not drops_incomplete_rows)
    split = split_for("contiguous", job.rank, job.size, 0)
    source, split = dataset.open_rows(context, options.test_data or given, "the test X", reading, split)
    if conventions.tidy:
        agreement.skip_totals(source, schema, split, reading, open_pool(context), job)
    source.adopt(counting_pool(context, len(schema.columns))(lambda: source.survey(schema, split)))
    with job.agree():
        rows = source.rows(schema, split)
        shard = _shard(rows, schema, loss, source.notes)
        if options.offset and rows.offsets is None:
            raise InputError(f"the model has an offset, so {source.name} needs one too, as in test_data=(X, y, offset)")
    notes += source.notes
    if not context.network.control.any(rows.matrix.shape[0]):
        raise AgreedError(f"{source.name} has no rows")
    if context.network.control.min_count > 1:
        from .breaches import check_test_rows

        check_test_rows(context, rows.matrix.shape[0])
    return shard


def _with_its_sets(subject: LinearSubject) -> LinearSubject:
    """With the task that its constraints make it, and the verdict if no point meets them."""
    context, job = subject.context, subject.context.job
    with job.same_everywhere():
        penalty = subject.penalty(subject.l1)  # refuses bounds of another shape
    with job.agree() if context.has_own_sets else contextlib.nullcontext():
        own = naming_the_rank(job.rank, lambda: subject.own_penalty(subject.l1))
    task, verdict = examine(context, subject.task, penalty, own)
    if task.no_preconditioner and task.smooth and context.options.precondition != "off":
        subject.notes.append(
            f"there is no preconditioner, since the prox of {task.penalty} is not known in its norm; "
            "scale the columns alike"
        )
    return replace(subject, task=task, verdict=verdict)


def _task(options: Options, loss: Loss) -> Task:
    needs = Trait.SMOOTH if loss.smooth else Trait.NONSMOOTH
    if loss.lipschitz:
        needs |= Trait.LIPSCHITZ
    no_preconditioner = primal_only = None
    if not loss.smooth:
        no_preconditioner = "the loss is not smooth"
    elif options.penalty or options.constraint and options.constraint.shape and options.constraint.is_plain:
        no_preconditioner = PROX_UNKNOWN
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
    if restrictions(context.options, context.has_own_sets):  # which may keep a coefficient from 0
        return None, tree.sum(stored_count(matrix)) / data.total_rows
    stored, anywhere = tree.all_reduce(Sum(stored_count(matrix)), Vote(used_columns(matrix)))
    stored /= data.total_rows
    used = np.flatnonzero(anywhere)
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
