"""Levels that differ only in their spelling. North and north may be one region, but AA and aa are two genotypes."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.state import Array
from ...errors import InputError, listed, shown
from .cells import fold, value_of
from .codings import is_common

LEAST_LETTERS = 3  # different ones. Fewer make a code, whose case may matter


class Policy(NamedTuple):
    flag: str | None  # --spellings
    words_differ: bool = False  # without that flag, words that are spelled differently are different levels


def _key(word: str) -> str:
    """Codes such as 007 differ from 7."""
    return word if re.match(r"[-+]?0[0-9]", word) and value_of(word) is not None else fold(word)


def _alike(words: Iterable[str]) -> list[list[str]]:
    first: dict[str, str] = {}
    groups = defaultdict(list)
    for word in words:
        key = _key(word)
        if (other := first.setdefault(word if key == word else key, word)) is not word:  # one string, if it can be
            groups[other].append(word)
    return sorted(sorted([other, *rest]) for other, rest in groups.items())


def sort_out(name: str, words: Collection[str], policy: Policy) -> tuple[list[list[str]], list[list[str]]]:
    """The groups of spellings that are one level, and those that stay apart. It refuses any that may be either."""
    groups = _alike(words)
    if policy.flag or not groups:
        return (groups, []) if policy.flag == "merge" else ([], groups)
    # A data frame writes 1 as 1.0 once its column has had a gap. Beside 1.1, either may be a code.
    are_whole = all(value.is_integer() for word in words if (value := value_of(word)) is not None)
    merged = []
    apart = []
    for group in groups:
        is_number = value_of(group[0]) is not None
        if are_whole if is_number else not policy.words_differ and is_common(group[0], words):
            merged.append(group)
        elif policy.words_differ and not is_number:
            apart.append(group)
        else:
            raise InputError(
                f"column {shown(name)} has {' and '.join(map(shown, group[:4]))}; "
                "pass --spellings merge if such spellings mean the same, or --spellings keep if they differ"
            )
    return merged, apart


def categories(name: str, counts: dict[str, int], notes: list[str], policy: Policy) -> list[str]:
    """A column's levels. A merged one takes its commonest spelling, or of a number the shortest."""
    merged, apart = sort_out(name, counts, policy)
    for group in merged:
        group.sort(key=lambda word: (0 if value_of(word) is None else len(word), -counts[word], word))
    if merged:
        shown_groups = listed((" = ".join(map(shown, group)) for group in merged), 4)
        notes.append(f"column {shown(name)}: these count as one level: {shown_groups}; --spellings keep parts them")
    if apart:
        shown_groups = listed((" and ".join(map(shown, group)) for group in apart), 4)
        notes.append(f"column {shown(name)} has {shown_groups} as different levels; --spellings merge joins them")
    return sorted(counts.keys() - {word for group in merged for word in group[1:]})


def numbered(name: str, words: list[str], flag: str | None) -> Array:
    """A number from 0 for each of a column's different words, which is the same for those that are one."""
    first = {word: group[0] for group in sort_out(name, words, Policy(flag, True))[0] for word in group}
    return np.unique(np.array([first.get(word, word) for word in words], str), return_inverse=True)[1]


def may_be_respelled(word: str, flag: str | None) -> bool:
    """Whether a word that training never saw may stand for one that it saw."""
    if flag:
        return flag == "merge"
    if (value := value_of(word)) is not None:
        return value.is_integer()
    return is_common(word, ()) or len({letter for letter in fold(word) if letter.isalpha()}) >= LEAST_LETTERS


class Codes:
    """Finds a word among known levels: as it is, or else as another spelling of just one of them."""

    def __init__(self, known: list[str], flag: str | None) -> None:
        self._exact = {word: k for k, word in enumerate(known)}
        self._flag = flag

    @cached_property
    def _by_key(self) -> dict[str, int]:
        found: dict[str, int] = {}
        for word, k in self._exact.items():
            found[_key(word)] = -1 if _key(word) in found else k
        return found

    def __call__(self, word: str) -> int:
        """-1 for a word that is not known."""
        if word in self._exact:
            return self._exact[word]
        return self._by_key.get(_key(word), -1) if may_be_respelled(word, self._flag) else -1


def by_value(levels: list[str]) -> list[str]:
    """Levels that are numbers come first, from the least, so that 2 and not 10 is the one to measure from."""
    return sorted(levels, key=lambda word: (1, 0.0) if (value := value_of(word)) is None else (0, value))
