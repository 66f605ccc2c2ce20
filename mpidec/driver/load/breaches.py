"""Checking a confidential run's counts, before anything else of the rows is summed. Each call is collective.

The sites sum their counts. Each then takes off its own, and so tests for itself what the totals would show it.
"""

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ...common.state import Array
from ...data.matrix import with_rows
from ...data.schema import Schema
from ...data.shards import counts
from ...data.shards.disclosure import CURE_FOR_A_CLASS, WAIVER, cure_for, refuse_unnamed, target_in_words
from ...data.shards.splits import in_turn
from ...errors import Breach, counted, shown
from ...network.counting import sum_by_name
from ...network.reduction import Sum
from ...problems.linear.problem import Shard
from .context import Context

USUAL_CLUSTERS = 200  # more take a second message


def check_training_rows(context: Context, shard: Shard, schema: Schema, terms: int) -> Array | None:
    """The shard has a column for every level. With --cv, it returns folds of its rows in which the counts hold."""
    least, parts = context.network.control.min_count, context.options.cv or 1
    classes = shard.class_codes(bool(schema.classes))
    folds = _deal(context, shard, classes) if context.options.cv else None
    roles = _roles(shard, schema, context.options.sample_weight, context.options.offset)
    own = np.array(
        [_count(shard, schema, classes, roles, None if folds is None else folds == k, least) for k in range(parts)]
    )

    def check(of_others: Array) -> None:
        _require_rows(of_others[:, 0, 0], terms, least, context.job.rank)
        short = counts.too_few(of_others[..., 1:], least)
        if short.any():
            _, kind, place = (int(found[0]) for found in np.nonzero(short))
            _refuse(schema, list(roles), place, bool(kind), least, context)

    check_what_others_hold(context, own, check)
    return folds


def check_test_rows(context: Context, rows: int) -> None:
    least = context.network.control.min_count

    def check(of_others: Array) -> None:
        if counts.too_few(of_others, least).any():
            raise Breach(
                f"the sites other than {context.job.rank} hold fewer than {least} test rows, whose scores the total "
                f"would show; give them more, or none. {WAIVER}"
            )

    check_what_others_hold(context, np.array([rows]), check)


def check_clusters(context: Context, own: dict[str, int]) -> list[str]:
    """For clusters that span the sites, given this site's rows in each. Returns the names of all."""
    control = context.network.control
    least = control.min_count
    known = sorted(sum_by_name(control, {name: rows for name, rows in own.items() if rows >= least}, USUAL_CLUSTERS))
    where = f"--cluster {shown(str(context.options.cluster))}"
    cure = "merge it with another cluster, or pass --clusters within-sites, which names none"

    def check(of_others: Array) -> None:
        if unnamed := own.keys() - set(known):
            refuse_unnamed(where, unnamed, least, cure)
        if short := np.flatnonzero(counts.too_few(of_others, least)).tolist():
            rest = f"in fewer than {least} rows, whose scores the totals would show; {cure}. {WAIVER}"
            whose = f"at the sites other than {context.job.rank}"
            raise Breach(f"{whose}, {where} has {shown(known[short[0]])} {rest}", f"{where} has a value {rest}")

    check_what_others_hold(context, np.array([own.get(name, 0) for name in known], int), check)
    return known


def check_what_others_hold(context: Context, own: Array, check: Callable[[Array], None]) -> None:
    """`check` gets the other sites' sum of these counts, and raises any breach."""
    control = context.network.control
    (total,) = control.all_reduce(Sum(own, np.int64))
    with context.job.agree():
        check(total - own)
    control.settle()  # or the others would send their next sum to the very site that must not have it


def _deal(context: Context, shard: Shard, classes: Array) -> Array:
    """Each class's rows go to the folds in turn, and then those with a scarce level move together."""
    least, count = context.network.control.min_count, context.options.cv
    assert count
    folds = in_turn(classes, count, first=context.job.rank)
    most = counts.SCARCE * least * count
    groups = counts.scarce_rows(shard.matrix, most)
    sizes = np.bincount(classes)
    for k in np.flatnonzero((sizes > 0) & (sizes < min(most, len(classes)))):
        groups[shard.matrix.shape[1] + int(k)] = np.flatnonzero(classes == k)
    counts.lump(folds, count, groups, least)
    return folds


def _roles(shard: Shard, schema: Schema, weight: str | None, offset: str | None) -> dict[str, Array]:
    """The columns of numbers that are no features, by their names in a message."""
    roles = {} if schema.classes else {"the target": shard.labels}
    for name, is_given, column in (("the weight", weight, shard.weights), ("the offset", offset, shard.offsets)):
        if is_given:
            roles[name] = np.zeros(len(shard.labels)) if column is None else column
    return roles


def _count(
    shard: Shard, schema: Schema, classes: Array, roles: dict[str, Array], rows: Array | None, least: int
) -> Array:
    """Two lines, as from `count_columns`: for the rows themselves, the features, the roles, and the classes."""
    within = slice(None) if rows is None else rows
    matrix = shard.matrix if rows is None else with_rows(shard.matrix, rows)
    of_roles = [counts.count_columns(column[within, None], least) for column in roles.values()]
    of_classes = np.bincount(classes[within], minlength=len(schema.classes))[: len(schema.classes)]
    first = np.full((2, 1), matrix.shape[0])
    return np.hstack([first, counts.count_columns(matrix, least), *of_roles, np.tile(of_classes, (2, 1))])


def _require_rows(of_folds: Array, terms: int, least: int, site: int) -> None:
    fewest = max(counts.LEAST_ROWS, least)
    needed = max(fewest, counts.ROWS_PER_TERM * terms)
    whose = f"the sites other than {site} hold fewer than"
    if of_folds.sum() < needed:
        raise Breach(
            f"{whose} the {needed:,} rows that a confidential model of {counted(terms, 'term')} needs, so the totals "
            f"would tell too much of each; add rows or sites, or leave out columns with --drop. {WAIVER}"
        )
    if of_folds.min() < fewest:
        raise Breach(f"{whose} {fewest} rows of some fold of --cv; ask for fewer folds. {WAIVER}")


def _refuse(schema: Schema, roles: list[str], place: int, is_unusual: bool, least: int, context: Context) -> NoReturn:
    cure = "correct those rows or leave them out"
    value = "a value other than its usual one" if is_unusual else "a value other than 0"
    if place >= schema.features + len(roles):
        where = target_in_words(schema)
        value = f"the class {schema.classes[place - schema.features - len(roles)]!r}"
        cure = CURE_FOR_A_CLASS
    elif place >= schema.features:
        where = roles[place - schema.features]
    elif not schema.columns:
        where = f"column {place + (schema.index_base or 0)}"
        cure = "leave out those rows, or that column"
    else:
        column, feature = [(name, feature) for name in schema.inputs for feature in schema.features_of(name)][place]
        where = f"column {shown(column)}"
        cure = cure_for(column)
        if feature != column:
            level = shown(feature.removeprefix(f"{column}="))
            value = f"a value other than {level}" if is_unusual else level
    in_a_fold = ""
    if context.options.cv:
        in_a_fold = " in some fold of --cv"
        cure = f"ask for fewer folds, {cure}"
    rest = f"in fewer than {least} rows{in_a_fold}, which the totals would show; {cure}. {WAIVER}"
    raise Breach(
        f"at the sites other than {context.job.rank}, {where} has {value} {rest}", f"{where} has a value {rest}"
    )
