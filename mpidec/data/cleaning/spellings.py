"""Categories that are spelled in more than one way."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from ...errors import listed, shown
from .cells import fold, value_of


def same_number(word: str) -> str:
    """Codes such as 007 differ from 7."""
    return word if value_of(word) is None or re.match(r"[-+]?0[0-9]", word) else fold(word)


def _by_folded_form(words: Iterable[str]) -> tuple[list[str], list[str]]:
    """The words that no other is like, and the rest."""
    first: dict[str, str] = {}
    shared: set[str] = set()
    for word in words:
        folded = fold(word)
        if (
            other := first.setdefault(word if folded == word else folded, word)
        ) is not word:  # one string, if it can be
            shared |= {word, other}
    return [word for word in first.values() if word not in shared], list(shared)


def categories(name: str, counts: dict[str, int], notes: list[str], merge: str) -> list[str]:
    """A column's categories. `merge` is all, numbers or none; a merged category takes its commonest spelling."""
    key = {
        "all": lambda word: fold(word) if value_of(word) is None else same_number(word),
        "numbers": same_number,
    }.get(merge, str)
    (chosen, shared), alike = _by_folded_form(counts), defaultdict(list)
    for word in sorted(shared, key=lambda word: (0 if value_of(word) is None else len(word), -counts[word], word)):
        alike[fold(word)].append(word)
    merged, apart = [], []
    for words in alike.values():
        kept = list({key(word): word for word in reversed(words)}.values())
        chosen += kept
        if len(kept) < len(words):
            merged.append(" = ".join(map(shown, words)))
        if len(kept) > 1:
            apart.append(" and ".join(map(shown, sorted(kept))))
    if merged:
        notes.append(f"column {shown(name)}: these spellings count as one category: {listed(merged, 4)}")
    if apart:
        notes.append(
            f"column {shown(name)} has {listed(apart, 4)} as different categories; if they are one, respell them"
        )
    return sorted(chosen)


class Codes:
    """Finds a word among known categories: as it is, or else by its folded form if only one has that."""

    def __init__(self, known: list[str], exactly: bool = False) -> None:
        self._exact = {word: k for k, word in enumerate(known)}
        self._known = [] if exactly else known

    @cached_property
    def _folded(self) -> dict[str, int]:
        folded: dict[str, int] = {}
        for word in self._known:
            key = same_number(word) if value_of(word) is not None else fold(word)
            folded[key] = -1 if key in folded else self._exact[word]
        return folded

    def __call__(self, word: str) -> int:
        """-1 for a word that is not known."""
        if word in self._exact:
            return self._exact[word]
        return self._folded.get(
            fold(word) if value_of(word) is None else same_number(word), self._folded.get(fold(word), -1)
        )


def by_value(levels: list[str]) -> list[str]:
    """Levels that are numbers come first, from the least, so that 2 and not 10 is the one to measure from."""
    return sorted(levels, key=lambda word: (1, 0.0) if (value := value_of(word)) is None else (0, value))
