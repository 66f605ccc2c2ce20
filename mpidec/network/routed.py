"""Masked sums that follow the routes of `routes.py`, so that each total reaches only its constraint's members.

The masks are those of `masks.py`, between nodes that carry the same number. They cancel where its route turns back.
Some nodes on a route may be `outsiders`, which must not learn the total either. Then the first member adds a seal: one
more mask, from a key that only the members have.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.state import Array
from . import _long
from ._channel import Traffic
from .encodings import ROOMY
from .exchange import Network
from .masked import MaskedTree
from .masks import REACH, add_words, stream_from
from .routes import Routes, groups_of
from .tree import Tree

Form = tuple[int, int]  # of `encodings.py`
Places = Callable[[int], Array]  # for another node, where the numbers lie that it carries too


class RoutedSums:
    """Every call is collective. Arrays have an entry for each constraint, but only those of its routes travel."""

    def __init__(self, network: Network, tree: Tree, routes: Routes, outsiders: Array, name: str) -> None:
        """`tree` is masked, unless the node is alone. `name` keeps its masks apart from those of any other sums."""
        self.routes = routes
        self.rank = network.rank
        self.is_member = routes.members[self.rank]
        self.is_first = self.is_member & (routes.first == self.rank)
        self.view = network.view
        self._post = network.post
        self._headroom = (network.size - 1).bit_length()
        self._streams: dict[int, Any] = {}
        self._seals: list[tuple[Array, Any]] = []
        if isinstance(tree, MaskedTree):
            self._streams = {peer: stream_from(tree.masks.secret_with(peer, name)) for peer in self._peers()}
            self._share_seals(tree, (outsiders & (routes.carried | routes.down)).any(axis=0), name)

    def _peers(self) -> list[int]:
        """The nearest by number, among those that carry a constraint with this node, or a pair of them."""
        carried = self.routes.carried
        own = [frozenset(np.flatnonzero(nodes).tolist()) for nodes, _ in groups_of(carried[:, carried[self.rank]])]
        peers = set()
        for nodes in map(sorted, {one & other for one in own for other in own}):
            place = nodes.index(self.rank)
            peers |= {nodes[(place + step) % len(nodes)] for step in range(-REACH, REACH + 1)}
        return sorted(peers - {self.rank})

    def _share_seals(self, tree: MaskedTree, needs_seal: Array, name: str) -> None:
        """The first member of each group draws a key, and sends it to each other one under their own secret."""
        sealed = np.flatnonzero(needs_seal)
        if not len(sealed):
            return

        def covered(key: bytes, group: int, other: int) -> bytes:
            secret = tree.masks.secret_with(other, f"{name}, seal {group}")
            return bytes(a ^ b for a, b in zip(key, secret, strict=True))

        groups = groups_of(self.routes.members[:, sealed])
        own: dict[str, str] = {}
        for group, (nodes, _) in enumerate(groups):
            if nodes.argmax() == self.rank:
                key = os.urandom(32)
                own |= {f"{group} {node}": covered(key, group, node).hex() for node in np.flatnonzero(nodes).tolist()}
        keys = tree.merge(own, lambda ours, theirs: ours | theirs, public=True)
        for group, (nodes, constraints) in enumerate(groups):
            if nodes[self.rank]:
                key = covered(bytes.fromhex(keys[f"{group} {self.rank}"]), group, int(nodes.argmax()))
                self._seals.append((sealed[constraints], stream_from(key)))

    def sum(self, values: Any, traffic: Traffic | None = None, form: Form = ROOMY) -> Array:
        """The members' totals along the last axis, and 0 for other constraints. Its rounds count in `traffic`."""
        routes = self.routes
        own = np.where(self.is_member, values, 0.0)
        if not routes.up.any():
            return own
        traffic = traffic or Traffic()
        numbers = self.encoded(own.T, form)
        seals = [(constraints, np.zeros_like(numbers[constraints])) for constraints, _ in self._seals]
        for (_, seal), (_, stream) in zip(seals, self._seals, strict=True):
            add_words(seal.reshape(-1), form[0], stream, False)
        for constraints, seal in seals:
            if self.is_first[constraints[0]]:
                add_at(numbers, constraints, seal)
        carried = routes.carried[self.rank]
        self.gather(numbers, lambda peer: np.flatnonzero(carried & routes.carried[peer]), self._sent_by)
        self.send_up(at(numbers, self._sent_by(self.rank)), traffic)
        self.hear_from_above(numbers)
        self.send_down(numbers, traffic)
        for constraints, seal in seals:
            add_at(numbers, constraints, seal, negated=True)
        return np.where(self.is_member & (routes.counts > 1), decoded(numbers, form).T, own)

    def _sent_by(self, node: int) -> Array:
        return np.flatnonzero(self.routes.up[node])

    # The steps of such a sum, which `elimination.py` takes too.

    def encoded(self, values: Array, form: Form) -> Array:
        """As long integers along a further axis. What is too small for the form is rounded, and too large infinite."""
        words, lowest = form
        flat = np.ascontiguousarray(values, float).reshape(-1)
        numbers = np.zeros(len(flat) * words, np.uint64)
        _long.encode(flat, numbers, words, lowest, self._headroom, roughly=True)
        return numbers.reshape(*values.shape, words)

    def gather(self, numbers: Array, shared_with: Places, sent_by: Places) -> None:
        """Masks this node's numbers, and adds those of its children."""
        for peer, stream in self._streams.items():
            part = at(numbers, places := shared_with(peer))
            add_words(part.reshape(-1), numbers.shape[-1], stream, peer < self.rank)
            if part is not numbers:
                numbers[places] = part
        for child in self.view.children:
            if self.routes.up[child].any():
                places = sent_by(child)
                add_at(numbers, places, self._receive(numbers, len(places), child))

    def send_up(self, numbers: Array, traffic: Traffic) -> None:
        if numbers.size:
            self._send(numbers, self.view.parent, traffic)
        self._post.flush()
        traffic.rounds += self.view.reduce_rounds

    def hear_from_above(self, numbers: Array) -> None:
        """Into an array over all constraints."""
        if len(places := np.flatnonzero(self.routes.down[self.rank])):
            numbers[places] = self._receive(numbers, len(places), self.view.broadcast_from)

    def send_down(self, numbers: Array, traffic: Traffic) -> None:
        for node in self.view.broadcasts_to:
            if self.routes.down[node].any():
                self._send(numbers[self.routes.down[node]], node, traffic)
        self._post.flush()
        traffic.rounds += self.view.broadcast_rounds

    def _send(self, numbers: Array, node: int, traffic: Traffic) -> None:
        self._post.send(numbers.reshape(-1).view(np.uint8), [node], numbers.nbytes)
        traffic.bytes_sent += numbers.nbytes

    def _receive(self, like: Array, count: int, node: int) -> Array:
        return self._post.receive(node, count * like[:1].nbytes).view(like.dtype).reshape(count, *like.shape[1:])


def add_at(numbers: Array, places: Array, other: Array, negated: bool = False) -> None:
    part = at(numbers, places)
    _long.add(part.reshape(-1), other.reshape(-1), numbers.shape[-1], negated)
    if part is not numbers:
        numbers[places] = part


def at(numbers: Array, places: Array) -> Array:
    """It copies nothing if that is all of them."""
    return numbers if len(places) == len(numbers) else numbers.take(places, axis=0)


def decoded(numbers: Array, form: Form) -> Array:
    """It overwrites `numbers`. Those that are still under a mask come out as noise."""
    values = np.empty(numbers.shape[:-1])
    _long.decode(numbers.reshape(-1), values.reshape(-1), *form)
    return values
