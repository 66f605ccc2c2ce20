"""Injected faults. Each is a hash of the seed, the round and the link, so both ends draw alike and runs repeat."""

from typing import NamedTuple

import numpy as np

from ..common.state import Array

_DOWN, _LOST, _ASLEEP = 1, 2, 3


def in_words(faults: dict[str, float]) -> list[str]:
    """From the options' names and values."""
    return [f"{name.replace('_', ' ')} {value:g}" for name, value in faults.items()]


class Faults(NamedTuple):
    link_failure: float = 0.0
    message_loss: float = 0.0
    sleep: float = 0.0
    seed: int = 0

    @property
    def delivery(self) -> float:
        """The fraction of messages that arrive."""
        return (1 - self.link_failure) * (1 - self.message_loss) * (1 - self.sleep)

    def _happens(self, chance: float, kind: int, round_: int, a: Array, b: Array) -> Array:
        if not chance:
            return np.zeros(len(a), bool)
        bits = np.full(len(a), self.seed % 2**64, np.uint64)
        for part in (np.uint64(4 * round_ + kind), a.astype(np.uint64), b.astype(np.uint64)):
            bits = bits + part + np.uint64(0x9E3779B97F4A7C15)
            for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):  # SplitMix64
                bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(multiplier)
        return bits < chance * 2.0**64

    def down(self, round_: int, node: int, others: Array) -> Array:
        return self._happens(self.link_failure, _DOWN, round_, np.minimum(node, others), np.maximum(node, others))

    def lost(self, round_: int, senders: Array, receiver: int) -> Array:
        return self._happens(self.message_loss, _LOST, round_, senders, np.full(len(senders), receiver))

    def asleep(self, round_: int, nodes: Array) -> Array:
        return self._happens(self.sleep, _ASLEEP, round_, nodes, nodes)
