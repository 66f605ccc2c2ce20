"""One node's connection to its neighbours: rounds of gossip, and sums along a tree."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..common.state import Array
from ._channel import Channel, Traffic, Waiter
from .faults import Faults
from .links import Links, PointToPoint, Wire
from .neighbourhood import Neighbourhood
from .tree import Tree


class Conditions(NamedTuple):
    """What happens to the rounds. Sums along the tree are always reliable and exact."""

    faults: Faults = Faults()
    bits: int | None = None


class Network:
    """Every call is collective: all nodes make it, and but for `exchange` with arrays of the same size."""

    def __init__(
        self, comm: Any, view: Neighbourhood, waiter: Waiter, status: Any, fault_tolerant: bool = False
    ) -> None:
        """In a `fault_tolerant` job, `comm` is the job's own, and all messages go from point to point."""
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.max_degree = view.max_degree
        self.degree = len(view.sources)
        self.one_way = view.one_way
        self.tree_rounds = view.reduce_rounds + view.broadcast_rounds
        self.changes = len(view.phases) > 1
        self.traffic = Traffic()
        self._view = view
        self._waiter = waiter
        self._fault_tolerant = fault_tolerant
        self._comm = (
            comm if fault_tolerant else comm.Create_dist_graph_adjacent(view.sources, view.destinations, reorder=False)
        )
        self._channels: dict[int, Channel] = {}
        self.tree = Tree(self._comm, view, waiter, self.traffic, status)  # for a method's sums: counted as rounds
        self.control = Tree(self._comm, view, waiter, Traffic(), status)  # for set-up and measuring: no rounds
        self.begin(Conditions())

    def begin(self, conditions: Conditions) -> None:
        """Start a run from round 0."""
        view, (faults, bits) = self._view, conditions
        wire = (PointToPoint if self._fault_tolerant else Wire)(self._comm, view, self._waiter)
        self.links = Links(wire, view, self.rank, self.traffic, faults, bits)
        self.has_state = bool(faults.delivery < 1 or bits or self.changes)
        self.is_plain = not (self.has_state or self._fault_tolerant)  # so the compiled channel serves
        self.spectrum = view.spectrum._replace(reliability=view.spectrum.reliability * faults.delivery)
        self.traffic.rounds = self.traffic.bytes_sent = 0

    def channel(self, width: int) -> Channel:
        """The exchange of `width` numbers, with its buffers. It is made once and then reused."""
        if width not in self._channels:
            view = self._view
            self._channels[width] = Channel(
                self._comm, width, view.weights, len(view.destinations), self._waiter, self.traffic
            )
        return self._channels[width]

    def laplacian(self, x: Array) -> Array:
        """This node's row of (I - W) X, in one round. Stack vectors to send several at once."""
        if not self.is_plain:
            return self.links.outflow(np.ascontiguousarray(x, dtype=float), pushing=False).reshape(np.shape(x))
        flat = np.ascontiguousarray(x, dtype=float).reshape(-1)
        return self.channel(flat.size).laplacian(flat).reshape(np.shape(x))

    def mix(self, x: Array) -> Array:
        """This node's row of W X, in one round."""
        return x - self.laplacian(x)

    def push(self, x: Array) -> Array:
        """This node's row of C X, where each node splits evenly between itself and those that hear it."""
        return x - self.links.outflow(x, pushing=True)

    @property
    def neighbours(self) -> list[int]:
        """The ranks that this node sends to, in any of its graphs."""
        return list(self._view.destinations)

    @property
    def awake(self) -> bool:
        return self.links.is_awake()

    def exchange(self, messages: Mapping[int, Any]) -> dict[int, Array]:
        """One round, with a message of its own for any of the neighbours. Returns those that arrived, by sender."""
        return self.links.exchange(messages)

    def close(self) -> None:
        for channel in self._channels.values():
            channel.close()
        if not self._fault_tolerant:
            self._comm.Free()
