"""Rounds that the compiled channel does not cover: links that change, messages that differ by link, and few bits."""

import itertools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.state import Array, Stateful
from ..errors import InputError, listed
from ._channel import Traffic, Waiter
from .faults import Faults
from .neighbourhood import Neighbourhood, Phase

if TYPE_CHECKING:
    from .compression import Quantiser

_GOSSIP = 13


class Wire:
    """Moves the rows of an outbox to the neighbours, by a neighbour collective."""

    def __init__(self, graph: Callable[[], Any], view: Neighbourhood, waiter: Waiter) -> None:
        """`graph` gives the graph communicator."""
        self._graph = graph
        self._view = view
        self._waiter = waiter

    def to_all(self, message: Array, inbox: Array) -> None:
        comm = self._graph()
        self._waiter.wait(comm.Ineighbor_allgather(message, inbox))

    def by_link(self, outbox: Array, sending: Array, inbox: Array, hearing: Array) -> None:
        """An outbox of one row serves all links. Nothing travels where the masks are false."""
        width = outbox.shape[1]
        stride = width if len(outbox) > 1 else 0
        sent = [outbox, (np.where(sending, width, 0), stride * np.arange(len(sending)))]
        heard = [inbox, (np.where(hearing, width, 0), width * np.arange(len(hearing)))]
        comm = self._graph()
        self._waiter.wait(comm.Ineighbor_alltoallv(sent, heard))

    def unequal(self, outgoing: list[Array], sizes: list[int]) -> list[Array]:
        """Bytes for each link out, and so many from each link in."""
        lengths = [len(part) for part in outgoing]
        inbox = np.empty(sum(sizes), np.uint8)
        sent = [np.concatenate(outgoing), (lengths, _starts(lengths))]
        heard = [inbox, (sizes, _starts(sizes))]
        comm = self._graph()
        self._waiter.wait(comm.Ineighbor_alltoallv(sent, heard))
        return np.split(inbox, _starts(sizes)[1:])


def _starts(lengths: list[int]) -> list[int]:
    return [0, *itertools.accumulate(lengths[:-1])]


class PointToPoint(Wire):
    """The same for a job that outlives its ranks, or that seals its messages. Neighbour collectives do neither."""

    def __init__(self, comm: Any, view: Neighbourhood, waiter: Waiter) -> None:
        self._comm = comm
        self._view = view
        self._waiter = waiter

    def to_all(self, message: Array, inbox: Array) -> None:
        self.by_link(message[None], np.ones(len(self._view.destinations), bool), inbox, np.ones(len(inbox), bool))

    def by_link(self, outbox: Array, sending: Array, inbox: Array, hearing: Array) -> None:
        view = self._view
        requests = [self._comm.Irecv(inbox[k], view.sources[k], _GOSSIP) for k in np.flatnonzero(hearing)]
        requests += [
            self._comm.Isend(outbox[k % len(outbox)], view.destinations[k], _GOSSIP) for k in np.flatnonzero(sending)
        ]
        for request in requests:
            self._waiter.wait(request)

    def unequal(self, outgoing: list[Array], sizes: list[int]) -> list[Array]:
        view = self._view
        heard = [np.empty(size, np.uint8) for size in sizes]
        requests = [self._comm.Irecv(part, rank, _GOSSIP) for part, rank in zip(heard, view.sources, strict=True)]
        for part, rank in zip(outgoing, view.destinations, strict=True):
            requests.append(self._comm.Isend(part, rank, _GOSSIP))
        for request in requests:
            self._waiter.wait(request)
        return heard


class Links(Stateful):
    """The state is the count of rounds and, with compression, what each end knows of the other's last message."""

    def __init__(
        self, wire: Wire, view: Neighbourhood, rank: int, traffic: Traffic, faults: Faults, bits: int | None
    ) -> None:
        self._wire = wire
        self._phases = view.phases
        self._rank = rank
        self._traffic = traffic
        self._faults = faults
        self._sources = np.array(view.sources, int)
        self._destinations = np.array(view.destinations, int)
        self._two_way = view.sources == view.destinations
        self._both_ways = not view.one_way
        self._steady = len(view.phases) == 1 and not faults.link_failure
        self.quantiser = None
        if bits:
            from .compression import Quantiser

            self.quantiser = Quantiser(bits)
        self._lasts = 1
        self.round = 0
        self.told = np.zeros(0)
        self.known = np.zeros(0)
        self.iteration: int | None = None  # unless each takes one round

    def hold_each_graph_for(self, rounds: int) -> None:
        """Otherwise the first of an iteration's two rounds could meet the same half of the graphs for ever."""
        self._lasts = rounds

    def sleep_by_iteration(self) -> None:
        """For a method whose iterations may take any number of rounds. It then calls `end_iteration`."""
        self.iteration = self.iteration or 0

    def end_iteration(self) -> None:
        self.iteration = (self.iteration or 0) + 1

    def forget(self) -> None:
        """What the ends know of each other's messages, once those are of another kind."""
        self.told = np.zeros(0)
        self.known = np.zeros(0)

    def _up(self) -> tuple[Phase, Array, Array]:
        """This round's graph, and which links out and in have not failed."""
        faults = self._faults
        out = ~faults.down(self.round, self._rank, self._destinations)
        return (
            self._phases[self.round // self._lasts % len(self._phases)],
            out,
            out if self._two_way else ~faults.down(self.round, self._rank, self._sources),
        )

    def _swap(self, outbox: Array, sending: Array, hearing: Array, alike: bool) -> Array:
        """`alike`, on all nodes together, means that one message goes over all links."""
        inbox = np.zeros((len(hearing), outbox.shape[1]), outbox.dtype)
        if len(hearing) and alike:
            self._wire.to_all(outbox[0], inbox)
        elif len(hearing):
            self._wire.by_link(outbox, sending, inbox, hearing)
        self.round += 1
        self._traffic.rounds += 1
        self._traffic.bytes_sent += int(sending.sum()) * outbox.shape[1] * outbox.itemsize
        return inbox

    def outflow(self, x: Array, pushing: bool) -> Array:
        """What leaves by the links that are up, less what comes in. Over all nodes that is 0, unless some is lost."""
        phase, up_out, up_in = self._up()
        out, in_ = (phase.push_out, phase.push_in) if pushing else (phase.mix_out, phase.mix_in)
        out = np.where(up_out, out, 0.0)
        in_ = np.where(up_in, in_, 0.0)
        if self._faults.message_loss or self._faults.sleep:
            return self._from_those_that_arrive(x, out != 0, in_)
        if self.quantiser:
            told, heard = self._compressed(self.quantiser, np.atleast_2d(x), out != 0, in_ != 0)
        else:
            told = x.reshape(1, -1)
            heard = self._swap(told, out != 0, in_ != 0, self._steady)
        leaving = out[:, None] * told
        coming = in_[:, None] * heard
        # Link by link where that can be, so that it is exactly 0 at consensus.
        return (
            (leaving - coming).sum(axis=0) if len(leaving) == len(coming) else leaving.sum(axis=0) - coming.sum(axis=0)
        ).reshape(x.shape)

    def _from_those_that_arrive(self, x: Array, out: Array, weights: Array) -> Array:
        """A node takes its own x in the place of a message that does not come."""
        sending, hearing, arriving = self._fates(out, weights != 0)
        own = x.reshape(1, -1)
        return (np.where(arriving, weights, 0.0) @ (own - self._swap(own, sending, hearing, False))).reshape(x.shape)

    def _compressed(self, quantiser: "Quantiser", x: Array, sending: Array, hearing: Array) -> tuple[Array, Array]:
        """The copies of x that the neighbours hold, and this node's of theirs. On steady links all hold the same."""
        if not self.told.size:
            self.told = np.zeros((1 if self._steady else len(sending), x.size))
            self.known = np.zeros((len(hearing), x.size))
        outbox = np.zeros((len(self.told), quantiser.size(x.shape)), np.uint8)
        for k in [0] if self._steady else np.flatnonzero(sending):
            outbox[k] = quantiser.encode(x - self.told[k].reshape(x.shape))
            self.told[k] += quantiser.decode(outbox[k], x.shape).ravel()
        inbox = self._swap(outbox, sending, hearing, self._steady)
        for k in np.flatnonzero(hearing):
            self.known[k] += quantiser.decode(inbox[k], x.shape).ravel()
        return self.told, self.known

    def _asleep(self, nodes: Array) -> Array:
        return self._faults.asleep(self.round if self.iteration is None else self.iteration, nodes)

    def is_awake(self) -> bool:
        return not self._asleep(np.array([self._rank]))[0]

    def _fates(self, out: Array, in_: Array) -> tuple[Array, Array, Array]:
        """Of the links that are up, those on which this node sends, those on which mail comes, and where it is kept."""
        hearing = in_ & ~self._asleep(self._sources)
        return out & self.is_awake(), hearing, hearing & ~self._faults.lost(self.round, self._sources, self._rank)

    def _fates_by_link(self) -> tuple[Array, Array, Array]:
        """A link with a way back serves both ways in any round that uses it."""
        phase, up_out, up_in = self._up()
        out = phase.push_out != 0
        in_ = phase.push_in != 0
        if self._both_ways:
            out = in_ = out | in_
        return self._fates(up_out & out, up_in & in_)

    def trade(self, messages: Array) -> tuple[Array, Array]:
        """A message for each neighbour. Returns theirs, and which of them arrived."""
        sending, hearing, arriving = self._fates_by_link()
        return self._swap(messages, sending, hearing, False), arriving

    def trade_parts(self, messages: Array, on_link: Array) -> tuple[Array, Array]:
        """As `trade`, but only the entries of a mask travel, which both ends of each link have alike."""
        sending, hearing, arriving = self._fates_by_link()
        lengths = on_link.sum(axis=1)
        outgoing = [
            message[mask].view(np.uint8) for message, mask in zip(messages, on_link & sending[:, None], strict=True)
        ]
        parts = self._wire.unequal(outgoing, (8 * lengths * hearing).tolist())
        heard = np.zeros_like(messages)
        heard[on_link & hearing[:, None]] = np.concatenate(parts).view(float)
        self.round += 1
        self._traffic.rounds += 1
        self._traffic.bytes_sent += 8 * int(lengths @ sending)
        return heard, arriving

    def exchange(self, messages: Mapping[int, Any]) -> dict[int, Array]:
        """As `trade`, by rank, with messages of any shape for any of the neighbours. Envelopes count as no bytes."""
        from . import parcels

        (sending, _, arriving), ranks = self._fates_by_link(), self._destinations.tolist()
        if not (isinstance(messages, Mapping) and set(messages) <= set(ranks)):
            given = listed(messages) if isinstance(messages, Mapping) else f"a {type(messages).__name__}"
            raise InputError(
                f"network.exchange takes a dictionary by rank {self._rank}'s neighbours, {ranks}, not {given}"
            )
        packed = {rank: parcels.as_parcel(message) for rank, message in messages.items()}
        out = [packed.get(rank) if sends else None for rank, sends in zip(ranks, sending, strict=True)]
        contents = [np.zeros(0, np.uint8) if parcel is None else parcel.reshape(-1).view(np.uint8) for parcel in out]
        self.round += 1
        self._traffic.rounds += 1
        self._traffic.bytes_sent += sum(map(len, contents))
        if not ranks:
            return {}
        envelopes = self.swap_reliably(np.array([parcels.envelope_of(parcel) for parcel in out])).tolist()
        heard = self._wire.unequal(contents, [parcels.bytes_of(envelope) for envelope in envelopes])
        mail = zip(self._sources.tolist(), envelopes, heard, arriving, strict=True)
        return {rank: parcels.opened(about, content) for rank, about, content, kept in mail if kept and about[0]}

    def swap_reliably(self, outbox: Array) -> Array:
        """A row for each link, past all faults, and in no round."""
        inbox = np.zeros((len(self._sources), outbox.shape[1]), outbox.dtype)
        if len(inbox):
            self._wire.by_link(outbox, np.ones(len(outbox), bool), inbox, np.ones(len(inbox), bool))
        return inbox
