"""One node's connection to its neighbours: rounds of gossip, and sums along a tree."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..common.state import Array
from ._channel import Channel, Traffic, Waiter
from .faults import Faults
from .links import Links, PointToPoint, Wire
from .neighbourhood import Neighbourhood
from .post import Post
from .tree import Riders, Tree


class Conditions(NamedTuple):
    """What happens to the rounds. Sums along the tree are always reliable and exact."""

    faults: Faults = Faults()
    bits: int | None = None


class Network:
    """Every call is collective: all nodes make it, and but for `exchange` with arrays of the same size."""

    def __init__(
        self, comm: Any, view: Neighbourhood, waiter: Waiter, status: Any, graph: Callable[[], Any] | None
    ) -> None:
        """`comm` carries the sums. `graph` gives the graph communicator, which takes many latencies to make, and so
        waits until gossip needs it. Without one, gossip too goes from point to point.
        """
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.max_degree = view.max_degree
        self.degree = len(view.sources)
        self.one_way = view.one_way
        self.tree_rounds = view.reduce_rounds + view.broadcast_rounds  # of a sum that is too long for a relay
        self.changes = len(view.phases) > 1
        self.traffic = Traffic()
        self.post = Post(comm, waiter, status)
        self.riders = Riders()
        self.view = view
        self._waiter = waiter
        self._comm = comm
        self._graph: Callable[[], Any] | None = graph and functools.cache(graph)
        self._channels: dict[int, Channel] = {}
        self.tree = Tree(self.post, view, self.traffic, self.riders)  # for a method's sums: counted as rounds
        self.control = Tree(self.post, view, Traffic(), self.riders)  # for set-up and measuring: no rounds
        self.begin(Conditions())

    def masked_trees(self, min_count: int = 1) -> tuple[Tree, Tree]:
        """As `tree` and `control`, with new keys. A single node has nothing to hide."""
        if self.size == 1:
            return self.tree, self.control
        from .masked import MaskedTree
        from .masks import Masks

        masks = Masks(self.rank, self.size)
        tree, control = (
            MaskedTree(self.post, self.view, plain.traffic, self.riders, masks, min_count)
            for plain in (self.tree, self.control)
        )
        return tree, control

    def make_confidential(self, min_count: int) -> None:
        """From now on, only masked sums and public records can leave this node."""
        self.tree, self.control = self.masked_trees(min_count)
        self._graph = _no_gossip
        self.begin(Conditions())

    def pass_alarm_on(self) -> None:
        """It ends with all nodes out of their sums, and no message on its way."""
        self.post.pass_alarm_on(self.view.sources, self.view.destinations)
        self.riders.take()
        self.riders.may_hear_alarm = False

    def begin(self, conditions: Conditions) -> None:
        """Start a run from round 0."""
        view, (faults, bits) = self.view, conditions
        wire = Wire(self._graph, view, self._waiter) if self._graph else PointToPoint(self._comm, view, self._waiter)
        self.links = Links(wire, view, self.rank, self.traffic, faults, bits)
        self.has_state = bool(faults.delivery < 1 or bits or self.changes)
        self.is_plain = not self.has_state and self._graph is not None  # so the compiled channel serves
        self.spectrum = view.spectrum._replace(reliability=view.spectrum.reliability * faults.delivery)
        self.traffic.rounds = self.traffic.bytes_sent = 0

    def channel(self, width: int) -> Channel:
        """The exchange of `width` numbers, with its buffers. It is made once and then reused."""
        if width not in self._channels:
            view = self.view
            assert self._graph
            graph = self._graph() if view.destinations else None
            self._channels[width] = Channel(
                graph, width, view.weights, len(view.destinations), self._waiter, self.traffic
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
        return list(self.view.destinations)

    @property
    def spectral_gap(self) -> float:
        """1 less the second singular value of W. A round of `mix` takes at least this share off the disagreement."""
        return 1 - self.spectrum.sigma

    def sum(self, values: Any) -> Any:
        """Of a number or an array over all nodes. It goes along the tree, past all faults, and its rounds count."""
        return self.tree.sum(values)

    @property
    def awake(self) -> bool:
        return self.links.is_awake()

    def exchange(self, messages: Mapping[int, Any]) -> dict[int, Array]:
        """One round, with a message of its own for any of the neighbours. Returns those that arrived, by sender."""
        return self.links.exchange(messages)

    def close(self) -> None:
        for channel in self._channels.values():
            channel.close()


def _no_gossip() -> NoReturn:
    raise TypeError("masks cannot hide gossip, so it is not sent")
