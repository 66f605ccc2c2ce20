"""Rows that sum up the others, as a spreadsheet ends with. A word proves nothing: total or average may be a level.

So a row is skipped only if its numbers are what its label says. One that is in doubt is refused.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...common.state import Array
from ..schema import Pool, Record
from .notations import statistic_of

if TYPE_CHECKING:
    from ..readers.column import Column

MOST_AT_THE_END = 8  # rows such as Total, Average and Max
MOST_WORDS = 5000  # in a column, beyond which only those of the last rows are read
ROUNDING = 1e-3  # of a sum, whose terms the file may hold with fewer digits than they were added with
NEAR = 0.02  # standard deviations. An ordinary row seldom lies so near the mean
ALL_BUT_FEW = 0.9
# What a column that agrees counts for, where half of the columns must. An ordinary row's cell may well be the mean by
# chance, and in a column with few values the largest or the least.
PROOF, MEANS, EXTREMES = 1.0, 0.6, 0.5
UNCHECKABLE = "other", "quartile"  # statistics that are not checked against the rows, such as a median
FAR = 2  # times the largest of the other rows


class Found(NamedTuple):
    """Masks of this node's rows."""

    proven: Array
    doubtful: Array
    by_label_alone: Array  # last rows whose label no row above has, which `--summary-rows skip` skips unproven


def find(columns: Mapping[str, "Column"], labelled: list[str], from_end: Array, pool: Pool) -> Found:
    """`labelled` are the columns in which a label counts, and `from_end` is 0 for a file's last row.

    `pool` merges what the nodes that share the file have.
    """
    label_columns = {name: columns[name] for name in labelled}
    labels = _labels(list(label_columns.values()), from_end)
    none = np.zeros(len(from_end), bool)
    is_last = from_end == 0
    is_suspect = is_last.any() and labels[-1] == "" and _ends_high(columns)
    labels[is_last & is_suspect] = "unlabelled"
    ends = {str(k): label for k, label in zip(from_end[-MOST_AT_THE_END:], labels[-MOST_AT_THE_END:], strict=True)}
    counts = {kind: [count, ""] for kind, count in Counter(labels[labels != ""]).items()}
    seen = pool(lambda: {"ends": ends, "kinds": counts, "rows": len(from_end)})
    length = next(k for k in range(MOST_AT_THE_END + 1) if k == MOST_AT_THE_END or not seen["ends"].get(str(k)))
    length = min(length, seen["rows"] // 3)
    rows_of_kind = Counter({kind: count for kind, (count, _) in seen["kinds"].items()})
    if not (length or rows_of_kind["sum"]):
        return Found(none, none, none)
    readings = {name: column.readings() for name, column in columns.items()}

    def summed(rows: Array) -> Record:
        return pool(
            lambda: {name: {str(k): _sums(way[rows]) for k, way in enumerate(ways)} for name, ways in readings.items()}
        )

    in_tail = from_end < length
    subtotals = none
    doubtful = none
    kinds = [seen["ends"][str(k)] for k in range(length)]
    if rows_of_kind["sum"] > min(1, kinds.count("sum")):
        is_sum = labels == "sum"
        rest = summed(~is_sum & ~in_tail)
        if _fraction_of_columns(summed(is_sum), rest, _adds_up) >= 0.5:
            subtotals = is_sum
        elif _fraction_of_columns(summed(is_sum & ~in_tail), rest, _stands_out) >= 0.5:
            doubtful = is_sum & ~in_tail
    tail = [summed(from_end == k) for k in range(length)]
    # An ordinary row just above the totals may have such a label too, so the cut with the best fit is taken.
    bodies = {cut: summed((from_end >= cut) & ~subtotals) for cut in range(1, length + 1)}
    scores = {cut: sum(_fit(kinds[k], tail[k], body) for k in range(cut)) for cut, body in bodies.items()}
    cut = max(scores, key=scores.__getitem__) if any(scores.values()) else 0
    lone = [k for k, kind in enumerate(kinds) if kind != "unlabelled" and rows_of_kind[kind] == kinds.count(kind)]
    for k in range(cut, length):
        is_high = _fraction_of_columns(tail[k], bodies[length], _stands_out) >= 0.5 and kinds[k] != "unlabelled"
        is_uncheckable = k in lone and kinds[k] in UNCHECKABLE
        if is_high or is_uncheckable or _stands_among_names(label_columns, from_end == k, pool):
            doubtful = doubtful | (from_end == k)
    proven = subtotals | (from_end < cut)
    return Found(proven, doubtful & ~proven, np.isin(from_end, lone))


def _labels(columns: list["Column"], from_end: Array) -> Array:
    """The statistic that each row's words name, if any."""
    labels = np.full(len(from_end), "", object)
    for column in columns:
        words = column.words if len(column.words) <= MOST_WORDS else column.words_in(from_end < MOST_AT_THE_END)
        kinds = set(filter(None, map(statistic_of, words)))
        if kinds == {"quartile"}:  # with no other statistic beside it, 25% is just a percentage
            continue
        for kind in sorted(kinds):
            labels[column.rows_with({word for word in words if statistic_of(word) == kind}.__contains__)] = kind
    return labels


def _stands_among_names(columns: Mapping[str, "Column"], row: Array, pool: Pool) -> bool:
    """Whether a row's label is in a column whose words nearly all differ, so that it is no level."""

    def own(column: "Column") -> Record:
        has_label = any(map(statistic_of, column.words_in(row)))
        return {"rows": len(row), "sum": len(column.words), "has_label": int(has_label)}

    found = pool(lambda: {name: own(column) for name, column in columns.items()})
    return any(counts["has_label"] and counts["sum"] >= ALL_BUT_FEW * counts["rows"] for counts in found.values())


def _ends_high(columns: Mapping[str, "Column"]) -> bool:
    """A glance at the last rows, which spares most tables the sums."""
    tails = [np.abs(column.tail(32)) for column in columns.values()]
    filled = [tail for tail in tails if tail[-1]]
    return sum(tail[-1] > tail[:-1].max(initial=0) for tail in filled) >= max(2, len(filled) / 2)


def _sums(numbers: Array) -> Record:
    numbers = numbers[~np.isnan(numbers)]
    extremes = {"max": float(numbers.max(initial=-np.inf)), "-min": float(-numbers.min(initial=np.inf))}
    return {"rows": len(numbers), "sum": float(numbers.sum()), "squares": [float(numbers @ numbers), ""], **extremes}


def _largest(sums: Record) -> float:
    return max(sums["max"], sums["-min"])


def _stands_out(rows: Record, rest: Record) -> bool:
    return _largest(rows) > FAR * _largest(rest)


def _adds_up(rows: Record, rest: Record) -> bool:
    """Once for each level of subtotals."""
    return any(abs(rows["sum"] - levels * rest["sum"]) < ROUNDING * abs(rows["sum"]) for levels in (1, 2, 3))


def _fraction_of_columns(rows: Record, rest: Record, holds: Callable[[Record, Record], float]) -> float:
    """Of those in which the rows have numbers. A column counts by its best reading."""
    filled = [name for name, ways in rows.items() if ways["0"]["rows"] and rest[name]["0"]["rows"]]
    best = [max(holds(own, rest[name][k]) for k, own in rows[name].items() if k in rest[name]) for name in filled]
    return sum(best) / max(1, len(filled))


def _fit(kind: str, row: Record, body: Record) -> float:
    """0 unless enough of a row's numbers are that statistic of the body. The closer they are, the higher it is."""

    def closeness(own: Record, rest: Record) -> float:
        count = rest["rows"]
        value = own["sum"]
        mean = rest["sum"] / count
        deviation = math.sqrt(max(0.0, rest["squares"][0] - count * mean**2) / max(1, count - 1))
        total = (rest["sum"], ROUNDING * abs(rest["sum"]), PROOF)
        average = (mean, NEAR * deviation, MEANS)
        targets = {
            "sum": [total, average],  # such a row has the means of ages or prices
            "unlabelled": [total] * (abs(value) > _largest(rest)),
            "mean": [average],
            "sd": [(deviation, NEAR * deviation, MEANS)],
            "max": [(rest["max"], 0.0, EXTREMES)],
            "min": [(-rest["-min"], 0.0, EXTREMES)],
            "count": [(count, 0.0, PROOF)],
        }.get(kind, [])
        fits = [
            (worth, abs(value - target) / (room or 1)) for target, room, worth in targets if abs(value - target) <= room
        ]
        return max((worth + (1 - miss) / 1000 for worth, miss in fits), default=0.0)

    fraction = _fraction_of_columns(row, body, closeness)
    return fraction if fraction >= 0.5 else 0.0
