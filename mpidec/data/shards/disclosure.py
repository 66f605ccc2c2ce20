"""What a site tells of its table in a confidential run: counts by name, which are summed under masks.

A record of `readers/tallies.py` also has places, cells and maxima. Places and cells stay here. A maximum becomes the
name of a coarse level, which is as much as any decision asks. A level or a class is named only by a site that holds
enough rows of it.
"""

import json
import secrets
from bisect import bisect_right
from collections.abc import Collection, Iterator
from typing import Any

from ...errors import ELSEWHERE, Breach, listed, shown, with_flag
from ..cleaning import identifiers, spellings
from ..schema import Record, Schema

MOST_LEVELS = 40  # as in DataSHIELD. A column with more is likely to name patients or their doctors
WAIVER = "--min-count 1 waives the counts, if all sites accept that"
CURE_FOR_A_CLASS = "merge it with another class, or leave out its rows"
# The thresholds of `screening.py` and `identifiers.py`. A site names the highest that it reaches.
_COARSE = {
    "most_distinct": (0, 3, identifiers.FEWEST, identifiers.MANY + 1, identifiers.MOST_LEVELS + 1),
    "variety": (0, 1, 2, 3, 4),
}
_OF_THE_LAYOUT = "width"  # the only other maximum that is more than a yes or no
_FREQUENT = "columns", "kinds", "words", "placeholders", "codings", "spellings", "most_distinct", "uncounted"
_ROWS, _WITH_EXAMPLE, _LARGEST = "+", "#", "^"  # how a leaf combines


class Totals(dict[str, Any]):
    """A pooled record. What no site has counted is not sent, and reads as empty."""

    def __missing__(self, key: str) -> Any:
        return 0 if key == "rows" else Totals()


def counts_in(record: Record) -> dict[str, int]:
    return {json.dumps(name, ensure_ascii=False, separators=(",", ":")): count for name, count in _leaves(record, [])}


def _leaves(record: Record, path: list[Any]) -> Iterator[tuple[list[Any], int]]:
    for key, value in record.items():
        here = [*path, _FREQUENT.index(key) if key in _FREQUENT else key]
        if isinstance(value, dict):
            yield from _leaves(value, here)
        elif isinstance(value, list) or key == "rows":
            count, how = (value[0], [_WITH_EXAMPLE, len(value) - 1]) if isinstance(value, list) else (value, [_ROWS, 0])
            if count:
                yield [*here, *how], count
        elif key == "most_cells":  # which would be a site's size. The count of sites does as well
            if value:
                yield [*path, "sites", _WITH_EXAMPLE, 1], 1
        else:  # with a random count, so that the total does not show how many sites say so
            yield [*here, _LARGEST, _coarse(key, int(value))], 1 + secrets.randbelow(1 << 20)


def _coarse(key: str, value: int) -> int:
    if key == _OF_THE_LAYOUT:
        return value
    levels = _COARSE.get(key, (0, 1))
    return levels[bisect_right(levels, value) - 1]


def record_of(totals: dict[str, int], own: Record) -> Record:
    """The inverse of `counts_in`, for the totals of all sites. Its examples are this site's own, where it has any."""
    pooled = Totals()
    for name, count in totals.items():
        *path, how, detail = json.loads(name)
        *parents, key = (_FREQUENT[step] if isinstance(step, int) else step for step in path)
        place, own_place = pooled, own
        for parent in parents:
            place = place.setdefault(parent, Totals())
            own_place = own_place.get(parent, {})
        if how == _ROWS:
            place[key] = count
        elif how == _LARGEST:
            place[key] = max(detail, place.get(key, 0))
        else:
            place[key] = [count, *(own_place[key][1:] if key in own_place else [ELSEWHERE, ""][:detail])]
    return pooled


def require_few_levels(name: str, count: int) -> None:
    if count > MOST_LEVELS:
        raise Breach(
            f"column {shown(name)} has more than {MOST_LEVELS} levels, which a confidential run would name to all; "
            f"pass {with_flag('--drop', name)} if they name people or places, "
            f"or {with_flag('--categorical', name)} if all sites may know them"
        )


def require_named(
    what: str, own: Collection[str], named: Collection[str], policy: spellings.Policy, least: int, cure: str
) -> None:
    """Refuses a word of this site that no site has named, unless it is another spelling of one that some site has."""
    unnamed = set(own) - set(named)
    if unnamed:
        merged = spellings.sort_out(what, {*own, *named}, policy)[0]
        unnamed -= {word for group in merged if not unnamed.issuperset(group) for word in group}
    if unnamed:
        refuse_unnamed(f"column {shown(what)}", unnamed, least, cure)


def refuse_unnamed(where: str, values: Collection[str], least: int, cure: str) -> None:
    rule = f"of which no site holds {least} rows, so a confidential run cannot name it; {cure}. {WAIVER}"
    raise Breach(f"{where} has {listed(map(shown, sorted(values)), 4)}, {rule}", f"{where} has a value {rule}")


def cure_for(column: str) -> str:
    return f"merge it with another value, leave out its rows, or pass {with_flag('--drop', column)}"


def target_in_words(schema: Schema) -> str:
    return f"column {shown(schema.target)}" if schema.target else "the target"
