"""Counts by name, summed under masks in one message, where no node knows which names the others have.

The names and their counts go into an invertible Bloom lookup table (Goodrich and Mitzenmacher, 2011). Each name adds
count x (1, name) to a few cells that its hash picks. The sum of the nodes' tables is then the table of the totals. A
cell with a single name gives it back by a division, and taking that name out of its other cells frees more.
So all learn each name with its total, and nobody learns who had it.
"""

import hashlib

import numpy as np

from .encodings import LongSum
from .reduction import Max, Reduction, Sum

CELLS_OF_A_NAME = 4
CELLS_PER_NAME = 1.5  # from 1.3, such a table can be read back
FIRST_LENGTH = 62  # bytes of the longest name that the first table holds
_LENGTHS = FIRST_LENGTH + 64 * np.append(0, 2 ** np.arange(16))
_CHECK_BYTES, _COUNT_BYTES = 4, 6  # a count has a word of its own, and its product with a name needs so much more room


def sum_by_name(tree: Reduction, own: dict[str, int], expected: int) -> dict[str, int]:
    """Collective. The counts must be above 0. `expected` is a guess at how many names there are, alike on all nodes."""
    names = {name.encode(errors="surrogatepass"): count for name, count in own.items()}
    length = FIRST_LENGTH
    attempt = 0
    while True:
        table = _Table(expected, length, attempt)
        total, at_most, longest = tree.all_reduce(
            table.holding(names),
            Sum(len(names), np.int64),
            Max(max(map(len, names), default=0), levels=_LENGTHS),
        )
        found = table.read(total)
        if found is not None and longest <= length:
            return {name.decode(errors="surrogatepass"): found[name] for name in sorted(found)}
        expected = max(expected * (2 if found is None else 1), at_most // tree.size)
        length = max(length, int(longest))
        attempt += 1


class _Table:
    def __init__(self, names: int, length: int, attempt: int) -> None:
        self._stretch = int(names * CELLS_PER_NAME / CELLS_OF_A_NAME) + 8  # a name has one cell in each stretch
        self._length = length
        self._words = 1 + -(-(length + _CHECK_BYTES + _COUNT_BYTES) // 8)
        self._salt = attempt.to_bytes(8, "little")

    def _placed(self, name: bytes) -> tuple[int, list[int]]:
        """What one count of it adds, and to which cells."""
        digest = hashlib.blake2b(name, digest_size=4 * CELLS_OF_A_NAME + _CHECK_BYTES, salt=self._salt).digest()
        picks = memoryview(digest)[_CHECK_BYTES:].cast("I")
        cells = [k * self._stretch + pick % self._stretch for k, pick in enumerate(picks)]
        return 1 + (int.from_bytes(digest[:_CHECK_BYTES] + name, "little") << 64), cells

    def holding(self, counts: dict[bytes, int]) -> LongSum:
        cells = [0] * (CELLS_OF_A_NAME * self._stretch)
        for name, count in counts.items():
            if len(name) <= self._length:
                one, places = self._placed(name)
                for place in places:
                    cells[place] += count * one
        data = b"".join(cell.to_bytes(8 * self._words, "little") for cell in cells)
        return LongSum(np.frombuffer(data, np.uint64), self._words)

    def read(self, total: np.ndarray) -> dict[bytes, int] | None:
        """None if it is too full."""
        cells = [int.from_bytes(row, "little") for row in map(bytes, total.reshape(-1, self._words))]
        found: dict[bytes, int] = {}
        waiting = list(range(len(cells)))
        while waiting:
            cell = cells[place := waiting.pop()]
            count = cell & (1 << 64) - 1
            if cell <= 0 or not count or cell % count:
                continue
            name = (cell // count >> 64).to_bytes(8 * self._words, "little")[_CHECK_BYTES:].rstrip(b"\0")
            one, places = self._placed(name)
            if one * count == cell and place in places and name not in found:
                found[name] = count
                for other in places:
                    cells[other] -= cell
                waiting += places
        return None if any(cells) else found
