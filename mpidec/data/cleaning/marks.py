"""Which mark in a table's numbers is the decimal one, and which groups thousands. `1,234` alone could be either."""

from ...errors import InputError, shown
from ..schema import Record
from .cells import NUMERIC

_NAMES = {".": "point", ",": "comma"}


def grouping_in(tallies: dict[str, Record]) -> dict[str, str]:
    """The columns that have a cell such as 3,047.12, which leaves no doubt."""
    sure = {"point!": ",", "comma!": "."}
    return {name: sure[kind] for name, tally in tallies.items() for kind in sure if kind in tally["kinds"]}


def decimal_in(tallies: dict[str, Record]) -> str | None:
    seen = {kind.rstrip("!") for tally in tallies.values() for kind in tally["kinds"]}
    found = [mark for mark, name in _NAMES.items() if name in seen]
    return found[0] if len(found) == 1 else None


def refuse_doubtful_amounts(units: dict[str, str], tallies: dict[str, Record], decimal: str | None) -> None:
    """Few prices have three decimals, so in 1.200 € the point probably groups thousands."""
    if not units or decimal:
        return
    from .notations import PERCENT, groups_by_commas

    for name, unit in units.items():
        kinds = tallies[name]["kinds"]
        settled = kinds.keys() & {"point", "point!", "comma!"} or unit in (*PERCENT, "") or groups_by_commas(unit)
        if "point?" in kinds and not settled:
            raise InputError(
                f"{kinds['point?'][1]}: the amount could have a decimal point or a thousands separator; "
                "pass --decimal . for the first, or --decimal , for the second"
            )


def thousands(
    tallies: dict[str, Record], semicolons: bool, decimal: str | None, known: dict[str, str], usual: str | None
) -> dict[str, str]:
    """For each column, the kind of doubtful cell that holds thousands. Refuses a file that leaves doubt.

    `known` marks and the `usual` decimal mark come from other files, and count only where this one shows nothing.
    """
    own = decimal_in(tallies)
    marks: Record = {}
    grouping = {name: mark for name, mark in known.items() if mark != own} | grouping_in(tallies)
    if decimal:
        grouping = dict.fromkeys(tallies, "," if decimal == "." else ".")
    doubtful = {name: _NAMES[mark] + "?" for name, mark in grouping.items()}
    for name, tally in reversed(tallies.items()):
        marks |= {
            kind: tally["kinds"][kind] for kind in NUMERIC if kind in tally["kinds"] and kind != doubtful.get(name)
        }
    sure_point, sure_comma = (marks.get(name) or marks.get(name + "!") for name in ("point", "comma"))
    point = sure_point or marks.get("point?")
    comma = sure_comma or marks.get("comma?")
    if point and comma:
        cure = "save the numbers with one decimal mark"
        if not (sure_point and sure_comma):
            cure = (
                f"if the {'point' if sure_comma else 'comma'} groups "
                f"thousands, pass --decimal {',' if sure_comma else '.'}"
            )
        raise InputError(f"{comma[1]} has {shown(comma[2])} but {point[1]} has {shown(point[2])}; {cure}")
    if wrong := comma if decimal == "." else point if decimal == "," else None:
        raise InputError(f"{wrong[1]}: {shown(wrong[2])} does not fit --decimal {decimal}; leave that flag out")
    unusual, mark, other = (point, ".", ",") if semicolons else (comma, ",", ".")
    if unusual and not (decimal or sure_point or sure_comma or usual == mark):
        raise InputError(
            f"{unusual[1]}: {shown(unusual[2])} could have a decimal mark or a thousands separator; "
            f"pass --decimal {mark} for the first, or --decimal {other} for the second"
        )
    return doubtful
