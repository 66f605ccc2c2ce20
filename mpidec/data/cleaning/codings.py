"""Sites that write one column in different ways, such as 0 and 1 at one, and FALSE and TRUE at another.

A site names its coding by the values themselves only if they are among the common ones below.
"""

from collections.abc import Iterable

from ...errors import InputError, shown, with_flag
from ..schema import Record
from .cells import NUMERIC, fold

_TRUTH = "false/true no/yes n/y f/t nein/ja non/oui no/si no/sí off/on absent/present negative/positive neg/pos"
_SEXES = "f/m female/male woman/man women/men w/m"
_GROUPS = [[set(pair.split("/")) for pair in group.split()] for group in (_TRUTH, _SEXES)]
_WORDS = {word for group in _GROUPS for pair in group for word in pair}
_NUMBERS = {"-1", "0", "1", "2"}


def is_common(word: str, others: Iterable[str]) -> bool:
    """Such as Yes or female, whose case never matters. A single letter needs its partner among the `others`."""
    if (folded := fold(word)) not in _WORDS:
        return False
    return len(folded) > 1 or any(set(map(fold, others)) == pair for group in _GROUPS for pair in group)


def coding_of(kinds: set[str], words: dict[str, int], few: list[float]) -> str | None:
    """Of one file's column: numbers, words, or common values such as no/yes. `few` are its numbers, if at most two."""
    if kinds and kinds <= {*NUMERIC}:
        values = {f"{value:g}" for value in few}
        return "/".join(sorted(values)) if values and values <= _NUMBERS else "numbers"
    if kinds != {"word"}:
        return None
    values = {fold(word) for word in words} if len(words) < 12 else set()
    return "/".join(sorted(values)) if 0 < len(values) <= 2 and values <= _WORDS else "words"


def _is_numeric(coding: str) -> bool:
    return coding == "numbers" or set(coding.split("/")) <= _NUMBERS


def _clash(one: str, other: str, any_words: bool) -> bool:
    a = set(one.split("/"))
    b = set(other.split("/"))
    if _is_numeric(one) != _is_numeric(other):
        return any_words or not {one, other} & {"numbers", "words"} and len(a | b) > 2
    if _is_numeric(one):  # such as 0 and 1 beside 1 and 2
        return len(a) == len(b) == 2 and a != b
    if len(a) == len(b) == 1 or any(a | b <= pair for group in _GROUPS for pair in group):
        return False
    return any(any(a <= pair for pair in group) and any(b <= pair for pair in group) for group in _GROUPS)


def _described(coding: str, file: str) -> str:
    return f"{file} has {coding.replace('/', ' and ')}"


def require_alike(name: str, tally: Record, any_words: bool, cure: str) -> None:
    """With `any_words`, numbers at one site clash with whatever words another has."""
    found = sorted((file, coding) for coding, (_, file) in tally.get("codings", {}).items())
    pairs = [(one, other) for k, one in enumerate(found) for other in found[k + 1 :]]
    for (file, one), (other_file, other) in pairs:
        if _clash(one, other, any_words):
            cure += f", or {with_flag('--numeric', name)} if they are counts" * (
                _is_numeric(one) and _is_numeric(other)
            )
            raise InputError(
                f"the sites code column {shown(name)} differently: {_described(one, file)}, but "
                f"{_described(other, other_file)}; write it in one way, or {cure}"
            )
