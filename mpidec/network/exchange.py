"""One node's connection to its neighbours: rounds and floods."""

from typing import Any

import numpy as np

from ..state import Array
from ._channel import Channel, Traffic, Waiter
from .topology import Neighbourhood
from .tree import Tree


class Network:
    """Every call is collective: all nodes make it, with arrays of the same size."""

    def __init__(self, comm: Any, view: Neighbourhood, waiter: Waiter, status: Any) -> None:
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.spectrum, self.max_degree = view.spectrum, view.max_degree
        self.flood_rounds = view.gather_rounds + view.spread_rounds
        self.traffic = Traffic()
        self._view, self._waiter = view, waiter
        self._comm = comm.Create_dist_graph_adjacent(view.sources, view.destinations, reorder=False)
        self._channels: dict[int, Channel] = {}
        self.tree = Tree(self._comm, view, waiter, self.traffic, status)  # a method's floods, which count as rounds
        self.aside = Tree(self._comm, view, waiter, Traffic(), status)  # for set-up and measuring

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
        flat = np.ascontiguousarray(x, dtype=float).reshape(-1)
        return self.channel(flat.size).laplacian(flat).reshape(np.shape(x))

    def mix(self, x: Array) -> Array:
        """This node's row of W X, in one round."""
        return x - self.laplacian(x)

    def close(self) -> None:
        for channel in self._channels.values():
            channel.close()
        self._comm.Free()
