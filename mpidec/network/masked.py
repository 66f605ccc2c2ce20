"""Reductions in which no node's own numbers show. Each sends integers under masks, and all learn only the total.

It takes sums, votes, and maxima that have levels. Any other part is refused, unless it is a record marked as public.
What the root broadcasts follows from totals, so it needs no mask.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common.state import Array
from ._channel import Traffic
from .encodings import Encoding, LongSum, encoding_for, random_words
from .masks import Masks
from .neighbourhood import Neighbourhood
from .post import Post
from .reduction import Merge, Part, Sum
from .tree import Riders, Tree

MOST_AT_ONCE = 2 << 20  # bytes. A longer sum goes in slices, so that its integers take little memory


def _is_public(part: Part) -> bool:
    return isinstance(part, Merge) and part.public


class MaskedTree(Tree):
    is_masked = True

    def __init__(
        self, post: Post, view: Neighbourhood, traffic: Traffic, riders: Riders, masks: Masks, min_count: int = 1
    ) -> None:
        super().__init__(post, view, traffic, riders)
        self.min_count = min_count
        self.masks = masks

    def reduce(self, *parts: Part) -> list[Any]:
        """All must learn whether the numbers have fitted. A relay tells them sooner than the root could."""
        results = self._exchange(parts, [], everywhere=self.relays(*parts))
        return results if self.is_root else [None] * len(parts)

    def _all_reduce(self, parts: Sequence[Part], riding: Sequence[Part]) -> list[Any]:
        return self._exchange(parts, riding, everywhere=True)

    def relays(self, *parts: Part) -> bool:
        return self._relay_pays(sum(encoding_for(part, self.size).nbytes for part in parts if not _is_public(part)))

    def _exchange(self, parts: Sequence[Part], riding: Sequence[Part], everywhere: bool) -> list[Any]:
        """The keys ride on a first message that needs no mask, or else take one of their own."""
        every = [*parts, *riding]
        if not self.masks.has_keys:
            is_open = everywhere and all(map(_is_public, every))
            *results, keys = super()._all_reduce([], [*(every if is_open else ()), self.masks.own_key()])
            self.masks.take_keys(keys)
            if is_open:
                return results
        forms = [part if _is_public(part) else encoding_for(part, self.size) for part in every]
        return self._in_forms(forms, len(parts), everywhere)

    def _in_forms(self, forms: list[Any], counted: int, everywhere: bool) -> list[Any]:
        """Each is an `Encoding` or a public record. Those after the first `counted` are riders."""
        long = [k for k, form in enumerate(forms) if _needs_slices(form)]
        if long:
            short = [k for k in range(len(forms)) if k not in long]
            results = {k: self._in_slices(forms[k], everywhere) for k in long}
            if short:
                found = self._in_forms([forms[k] for k in short], sum(k < counted for k in short), everywhere)
                results |= zip(short, found, strict=True)
            return [results[k] for k in range(len(forms))]

        totals, misfits = self._send(forms, counted, everywhere)
        found = [
            form.decode(total) if isinstance(form, Encoding) and total is not None and k not in misfits else total
            for k, (form, total) in enumerate(zip(forms, totals, strict=True))
        ]
        if misfits:
            again = self._in_forms([forms[k].wider for k in misfits], sum(k < counted for k in misfits), everywhere)
            for k, result in zip(misfits, again, strict=True):
                found[k] = result
        return found

    def _send(self, forms: list[Any], counted: int, everywhere: bool) -> tuple[list[Any], list[int]]:
        """The totals, and the parts that did not fit at some node."""
        narrow = [k for k, form in enumerate(forms) if isinstance(form, Encoding) and form.wider]
        votes: Array = np.zeros(len(narrow), np.uint64)
        hidden: list[Part] = []
        for k, form in enumerate(forms):
            if not isinstance(form, Encoding):
                hidden.append(form)
                continue
            numbers = form.encode()
            if numbers is None:  # zeros would let the others' total show, and with it this node's part
                numbers = random_words(form.count * form.words)
                votes[narrow.index(k)] = random_words(1)[0]
            self.masks.hide(numbers, form.words)
            hidden.append(LongSum(numbers, form.words))
        self.masks.hide(votes, 1)

        if everywhere:
            votes, *totals = super()._all_reduce([LongSum(votes, 1), *hidden[:counted]], hidden[counted:])
        else:
            *totals, votes = super().reduce(*hidden, LongSum(votes, 1))
            votes = self.broadcast(votes, np.uint64, len(narrow)) if narrow else np.zeros(0)
        return totals, [k for k, vote in zip(narrow, votes, strict=True) if vote]

    def _in_slices(self, form: Encoding, everywhere: bool) -> Any:
        part = form.part
        step = MOST_AT_ONCE // (8 * form.words)
        total = np.empty(len(part.own) if everywhere or self.is_root else 0, part.own.dtype)
        for first in range(0, len(part.own), step):
            within = slice(first, first + step)
            units = None if part.units is None else part.units[within]
            sliced = _like(form, Sum(part.own[within], part.own.dtype, units))
            (found,) = self._in_forms([sliced], 1, everywhere)
            if found is not None:
                total[within] = found
        return part.result(total, self.size) if len(total) else None


def _needs_slices(form: Any) -> bool:
    return isinstance(form, Encoding) and isinstance(form.part, Sum) and form.nbytes > MOST_AT_ONCE


def _like(form: Encoding, part: Sum) -> Encoding:
    """The encoding of a slice, which starts as wide as that of the whole."""
    found = encoding_for(part, form.nodes)
    while found.words < form.words and found.wider:
        found = found.wider
    return found
