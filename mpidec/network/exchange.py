"""One node's connection to its neighbours: rounds and floods. Only neighbour collectives are used."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from ..state import Array
from ._channel import Channel, Traffic, Waiter
from .topology import Neighbourhood


class Network:
    """Every call is collective: all nodes make it, with arrays of the same size."""

    def __init__(self, comm: Any, view: Neighbourhood, waiter: Waiter) -> None:
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.spectrum, self.max_degree = view.spectrum, view.max_degree
        self.flood_rounds = view.gather_rounds + view.spread_rounds
        self.traffic = Traffic()
        self._view, self._waiter = view, waiter
        self._comm = comm.Create_dist_graph_adjacent(view.sources, view.destinations, reorder=False)
        self._channels: dict[tuple[int, bool], Channel] = {}

    def channel(self, width: int, counted: bool = True) -> Channel:
        """The exchange of `width` numbers, with its buffers. It is made once and then reused."""
        if (width, counted) not in self._channels:
            traffic = self.traffic if counted else Traffic()
            self._channels[width, counted] = Channel(
                self._comm, width, self._view.weights, len(self._view.destinations), self._waiter, traffic
            )
        return self._channels[width, counted]

    def laplacian(self, x: Array) -> Array:
        """This node's row of (I - W) X, in one round. Stack vectors to send several at once."""
        flat = np.ascontiguousarray(x, dtype=float).reshape(-1)
        return self.channel(flat.size).laplacian(flat).reshape(np.shape(x))

    def mix(self, x: Array) -> Array:
        """This node's row of W X, in one round."""
        return x - self.laplacian(x)

    def flood_sum(self, values: Any, counted: bool = False) -> Array:
        return self._flood_numbers(values, np.add, counted)

    def flood_max(self, values: Any, counted: bool = False) -> Array:
        return self._flood_numbers(values, np.maximum, counted)

    def flood_sum_and_max(self, added: Any, compared: Any) -> tuple[Array, Array]:
        count = len(added)

        def combine(a: Array, b: Array) -> Array:
            return np.append(a[:count] + b[:count], np.maximum(a[count:], b[count:]))

        result = self._flood_numbers([*added, *compared], combine, False)
        return result[:count], result[count:]

    def flood_merge(self, record: Any, merge: Callable[[Any, Any], Any]) -> Any:
        """Combine one JSON record per node with `merge`, which must not change its arguments."""
        return self._flood(json.loads(json.dumps(record)), merge, self._exchange_records)

    def _flood_numbers(self, values: Any, combine: Callable[[Array, Array], Array], counted: bool) -> Array:
        own = np.array(values, dtype=float, ndmin=1)
        channel = self.channel(own.size, counted)

        def exchange(message: Array) -> Callable[[int], Array]:
            channel.outbox[:] = message
            channel.start()
            channel.finish()
            return channel.inbox.__getitem__

        return self._flood(own, combine, exchange).copy()

    def _flood(self, own: Any, combine: Callable[[Any, Any], Any], exchange: Callable[[Any], Any]) -> Any:
        """Gather to the root, then spread its result, so that all nodes end with the same bits."""
        result = own
        for _ in range(self._view.gather_rounds):
            heard, result = exchange(result), own
            for child in self._view.children:
                result = combine(result, heard(child))
        for _ in range(self._view.spread_rounds):
            heard = exchange(result)
            if self._view.parent >= 0:
                result = heard(self._view.parent)
        return result

    def _exchange_records(self, record: Any) -> Callable[[int], Any]:
        message = np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)
        sizes = np.zeros(len(self._view.sources), dtype=np.int64)
        own_size = np.array([len(message)], dtype=np.int64)
        self._waiter.wait(self._comm.Ineighbor_allgather(own_size, sizes))
        heard, starts = np.zeros(sizes.sum(), dtype=np.uint8), np.cumsum(sizes) - sizes
        self._waiter.wait(self._comm.Ineighbor_allgatherv(message, [heard, (sizes.tolist(), starts.tolist())]))
        return lambda k: json.loads(heard[starts[k] : starts[k] + sizes[k]].tobytes())

    def release_buffers(self) -> None:
        for channel in self._channels.values():
            channel.close()
        self._channels.clear()

    def close(self) -> None:
        self.release_buffers()
        self._comm.Free()
