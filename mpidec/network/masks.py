"""Secure aggregation (Bonawitz and others, 2017): random words hide a node's numbers, and cancel in the total.

Each pair of peers agrees on a secret by X25519, and draws the same stream of words from it by AES in counter mode. One
adds them, and the other subtracts them. Peers are near by number, not by link, so a leaf is hidden from its parent.
Only all of a node's peers together can remove its mask.
"""

import hashlib
from typing import Any

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ..common.state import Array
from ..errors import Malformed
from ._long import add
from .reduction import Merge

REACH = 4  # a node's peers lie so far on either side. Up to nine nodes, all others are its peers
AT_A_TIME = 1 << 13  # words, which stay in the cache
_ZEROS = memoryview(bytes(8 * AT_A_TIME))


class Masks:
    """Keys are made anew for each run and resume, and no word of a stream is used twice."""

    def __init__(self, rank: int, size: int) -> None:
        self._rank = rank
        self._size = size
        self._key = X25519PrivateKey.generate()
        self._publics: list[X25519PublicKey] = []
        self._roster = b""
        self._streams: list[tuple[Any, bool]] = []  # for each peer, with whether this node subtracts it
        self.has_keys = False

    def own_key(self) -> Merge:
        """The public one. `take_keys` takes the result."""
        own = {str(self._rank): self._key.public_key().public_bytes_raw().hex()}
        return Merge(own, lambda ours, theirs: ours | theirs, public=True)

    def take_keys(self, keys: dict[str, str]) -> None:
        self._publics = [_public_key(keys, rank) for rank in range(self._size)]
        self._roster = hashlib.sha256(b"".join(key.public_bytes_raw() for key in self._publics)).digest()
        peers = {(self._rank + step) % self._size for step in range(-REACH, REACH + 1)} - {self._rank}
        self._streams = [(stream_from(self.secret_with(peer, "masks")), peer < self._rank) for peer in sorted(peers)]
        self.has_keys = True

    def secret_with(self, other: int, purpose: str) -> bytes:
        """A key that only these two nodes can derive. Each purpose must be used once."""
        shared = self._key.exchange(self._publics[other])
        return HKDF(SHA256(), 32, salt=self._roster, info=f"mpidec {purpose}".encode()).derive(shared)

    def hide(self, numbers: Array, words: int) -> None:
        """In place, for integers of so many words. All nodes must hide arrays of the same sizes, in the same order."""
        assert self.has_keys
        for stream, subtracts in self._streams:
            add_words(numbers, words, stream, subtracts)


def stream_from(secret: bytes) -> Any:
    return Cipher(algorithms.AES(secret), modes.CTR(bytes(16))).encryptor()


def add_words(numbers: Array, words: int, stream: Any, subtracts: bool) -> None:
    """A stream's next words, in place, to integers of so many each."""
    step = AT_A_TIME // words * words or words
    zeros = _ZEROS if step <= AT_A_TIME else bytes(8 * step)
    for first in range(0, len(numbers), step):
        piece = numbers[first : first + step]
        add(piece, np.frombuffer(stream.update(zeros[: piece.nbytes]), np.uint64), words, subtracts)


def _public_key(keys: Any, rank: int) -> X25519PublicKey:
    try:
        return X25519PublicKey.from_public_bytes(bytes.fromhex(keys[str(rank)]))
    except (KeyError, TypeError, ValueError):
        raise Malformed(rank, "no public key") from None
