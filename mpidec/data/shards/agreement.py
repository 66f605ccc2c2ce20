"""Loading rows on every node under one schema, agreed by merging records along the tree. No row leaves its node."""

import json
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from ...common.declaring import Role, flag
from ...errors import InputError, listed, shown
from ...options import names_with
from ..limits import SKETCH
from ..schema import Pool, Reading, Record, Rows, Schema, Source, Split


class Ranks(Protocol):
    rank: int

    def same_everywhere(self) -> AbstractContextManager[None]:
        """For a block whose InputError all nodes share."""

    def agree(self) -> AbstractContextManager[None]:
        """For a block whose InputError is one node's own."""


class Pools(NamedTuple):
    openly: Pool  # for layouts, and for a file that all nodes can read
    counting: Callable[[int], Pool]  # for what the rows hold, in so many columns


def merge(a: Any, b: Any, key: str = "") -> Any:
    """Combine two nodes' records: rows and counts add, other numbers take the larger, the first text stays."""
    if isinstance(a, dict):
        return a | {name: merge(a[name], b[name], name) if name in a else b[name] for name in b}
    if key == "sketch":
        return sorted({*a, *b})[:SKETCH]
    if isinstance(a, list):  # [count, example...]
        return [a[0] + b[0], *min(a[1:], b[1:], key=lambda example: (len(str(example[0])), example[0]))]
    return a + b if key in ("rows", "sum") else max(a, b)


def agree_on_schema(
    source: Source,
    split: Split | None,
    reading: Reading,
    pools: Pools,
    ranks: Ranks,
    of_labels: Callable[[Rows], Record] | None = None,
) -> tuple[Schema, Record]:
    """The schema but for its `means`, and the survey of all nodes' rows.

    Plain arrays need no schema to be surveyed. So in an open run their survey goes with the layout, and has what
    `of_labels` makes of them as its `labels`.
    """

    def first_record() -> Record:
        if source.unproven_header_line:
            return {"layouts": {}, "withheld": True, "lacks_survey": True}
        layout = source.layout()
        record = {"layouts": {json.dumps(layout): [1, f"{ranks.rank:09}", source.name]} if layout else {}}
        if reading.masked or (rows := source.plain_rows()) is None:
            return record | {"lacks_survey": True}
        return record | {"survey": source.survey(Schema(), None) | ({"labels": of_labels(rows)} if of_labels else {})}

    first = pools.openly(first_record)
    layouts = first["layouts"]
    if "withheld" in first:
        with ranks.agree():
            _require_header_confirmed(source, layouts)
    with ranks.same_everywhere():
        kind, schema = _first_schema(layouts, reading, source)
    pool = pools.counting(len(schema.columns) if kind == "table" else 0)
    if reading.tidy and kind == "table":
        from ..cleaning.screening import screen

        skip_totals(source, schema, split, reading, pools.openly, ranks)
        screened = _in_order(pool(lambda: source.screen(schema, split)), schema)
        if screened["rows"]:
            _find_counts(source, screened, pool)
            with ranks.same_everywhere():
                screen(schema, screened, reading, source)
    if "lacks_survey" in first:
        survey = _in_order(pool(lambda: source.survey(schema, split)), schema)
    else:
        survey = first["survey"]
    source.adopt(survey)
    with ranks.same_everywhere():
        if survey.get("skipped"):
            from ..readers.usable import account_for_skipped

            account_for_skipped(survey, reading, source.notes)
        if not survey["rows"]:
            lacks = " or ".join(survey.get("skipped") or ())
            raise InputError(f"{source.name} has no rows" + (f" but those with {lacks}" if lacks else ""))
    if kind == "table":
        _refuse_mixture(source, schema, survey, pool, ranks)
        _find_counts(source, survey, pool)
    with ranks.same_everywhere():
        _settle(kind, schema, survey, reading, source)
    if kind == "table" and reading.least_named > 1:
        with ranks.agree():
            _require_levels_named(source, schema, survey, reading)
    return schema, survey


def _require_header_confirmed(source: Source, layouts: Record) -> None:
    """A first line that may be a row is never sent. It is a header if another site's header has all its names."""
    if not source.unproven_header_line:
        return
    own = source.layout()
    names = {name.casefold() for name in own["names"][bool(own["unnamed"]) :]}
    sent = (_checked_layout(text, tally)[0] for text, tally in layouts.items())
    if not any(other.get("header") and names <= {name.casefold() for name in other["names"]} for other in sent):
        raise InputError(
            f"{source.name}, line {source.unproven_header_line} may be a row, and a header is sent to the other "
            "sites; pass --header yes if it is a header. If it is a row, put the other sites' header above it, "
            "or pass --header no if no file has one"
        )


def _in_order(survey: Record, schema: Schema) -> Record:
    """With its columns as the schema has them, since a sum under masks keeps no order."""
    if tallies := survey.get("columns"):
        for name in (*schema.inputs, schema.offset, schema.target, schema.sample_weight):
            if name in tallies:
                tallies[name] = tallies.pop(name)
    return survey


def _require_levels_named(source: Source, schema: Schema, survey: Record, reading: Reading) -> None:
    from ..cleaning.columns import policy_for
    from ..roles import find_columns
    from . import disclosure

    asked = find_columns(reading.categorical, schema, "")
    for name, levels in schema.categories.items():
        if name not in asked:
            disclosure.require_few_levels(name, len(levels))
        policy = policy_for(name, reading, source.nominal, asked)
        named = survey["columns"][name]["words"]
        cure = disclosure.cure_for(name)
        disclosure.require_named(name, source.own_levels(name), named, policy, reading.least_named, cure)


def skip_totals(
    source: Source, schema: Schema, split: Split | None, reading: Reading, pool: Pool, ranks: Ranks
) -> None:
    if reading.summary_rows == "keep":
        return
    with ranks.agree():
        source.prepare(schema, split)
    source.skip_totals(schema, pool if split else lambda make: make())


def _find_counts(source: Source, survey: Record, pool: Pool) -> None:
    """Mark the columns that count the rows. Their least and greatest numbers would be cells, so they are not sent."""
    from ..cleaning.identifiers import may_count_the_rows

    tallies = survey["columns"]
    rows = survey["rows"]
    if names := sorted(name for name, tally in tallies.items() if may_count_the_rows(name, tally)):
        for name, outside in pool(lambda: source.lie_in_counts(names, rows)).items():
            tallies[name]["counts"] = not all(outside.values())


def _refuse_mixture(source: Source, schema: Schema, survey: Record, pool: Pool, ranks: Ranks) -> None:
    from ..cleaning import columns

    if (name := columns.first_mixture(schema, survey)) is not None:
        tally = survey["columns"][name] | pool(lambda: source.examples(name))
        with ranks.same_everywhere():
            columns.refuse_mixture(tally, name, schema.header)


def _first_schema(layouts: Record, reading: Reading, source: Source) -> tuple[str, Schema]:
    """The columns are those of most shards, preferring ones with a header; ties go to the lowest rank."""
    found = [_checked_layout(text, tally) for text, tally in layouts.items()]
    found.sort(key=lambda item: (not item[0].get("header"), -item[1], item[2]))
    if not found:
        raise InputError(f"{source.name} has no rows")
    first, _, _, first_name = found[0]
    for other, _, _, name in found[1:]:
        if other["kind"] != first["kind"]:
            raise InputError(
                f"{first_name} is in {first['kind']} format but {name} is in {other['kind']} format; "
                "save all shards alike"
            )
    if first["kind"] != "table":
        for name in names_with(Role.NAMES_A_COLUMN):
            if getattr(reading, name):
                raise InputError(f"{flag(name)} names a table's column, but {first_name} is in {first['kind']} format")
        for name in ("na_values", "summary_rows", "skip_lines", "quotes"):
            if getattr(reading, name):
                raise InputError(f"{flag(name)} is for a table, but {first_name} is in {first['kind']} format")
        named = [(layout, name) for layout, _, _, name in found if "frame" in layout]
        if not named:
            return first["kind"], Schema()
        from ..readers import frames

        return first["kind"], frames.agree_on_columns(named, source.notes)
    from ..roles import name_columns

    schema = name_columns(first, reading, source.notes)
    source.nominal = first["nominal"]
    source.texts = first["texts"]
    known = {name.casefold() for name in [*schema.columns, *reading.drop]}
    for other, _, _, name in found[1:]:
        extra = [shown(n) for n in other["names"][bool(other["unnamed"]) :] if n.casefold() not in known]
        if other["header"] and extra:
            raise InputError(f"{name} has the column {listed(extra)}, which {first_name} lacks; make them alike")
    if len(found) > 1 and first["header"]:
        source.notes.append(f"the shards' columns differ in order, so they are matched by name to {first_name}")
    return "table", schema


def _checked_layout(text: str, tally: Any) -> tuple[Record, int, str, str]:
    """Another site has made it. Returns it with its count of shards, its first rank, and that one's file."""

    def is_of_names(names: Any) -> bool:
        return isinstance(names, list | dict) and all(isinstance(name, str) for name in names)

    try:
        layout = json.loads(text)
        count, rank, name = tally
        lists = ("names", "nominal", "texts", "index") if layout["kind"] == "table" else ["frame"] * ("frame" in layout)
        if all(is_of_names(layout[key]) for key in lists) and is_of_names([layout["kind"], rank, name]):
            return layout, int(count), rank, name
    except (ValueError, TypeError, KeyError):
        pass
    raise InputError("a rank has sent a layout that cannot be read; all must run the same release of mpidec")


def _settle(kind: str, schema: Schema, survey: Record, reading: Reading, source: Source) -> None:
    if kind == "table":
        from ..cleaning import columns

        columns.settle(schema, survey, reading, source.nominal, source.notes)
    elif kind == "LIBSVM":
        schema.index_base = int(not survey["zero"]) if reading.index_base is None else reading.index_base
        schema.features = survey["width"] - schema.index_base
    else:
        schema.features = len(schema.columns) or survey["width"]
    if schema.features < 1 and (others := [*schema.dropped, *filter(None, (schema.sample_weight, schema.offset))]):
        raise InputError(
            f"the data has no features beside the target {shown(str(schema.target))}, "
            f"since each other column is left out or has another role: {listed(map(shown, others))}"
        )
    if schema.features < 1:
        raise InputError("the data has no features, only labels; check its format and its delimiter")
