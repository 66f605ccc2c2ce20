"""A job that outlives its ranks, on an MPI with ULFM. All it sends goes from point to point, and every wait polls.

A rank that notices a death revokes the communicator, which ends the others' waits. Then all meet in `regroup`.
"""

import collections
import contextlib
import time
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI

from ...common.state import Array
from ...errors import RankLost
from ...network._channel import Traffic, Waiter
from ...network.neighbourhood import Neighbourhood
from ...network.reduction import Merge
from ...network.spectrum import Spectrum
from ...network.tree import Tree
from . import failure, launcher, messages
from .job import Job

_OF_DEATHS = {MPI.ERR_PROC_FAILED, MPI.ERR_PROC_FAILED_PENDING, MPI.ERR_REVOKED}
_LOOK_SECONDS = 0.02


@contextlib.contextmanager
def noticing_deaths() -> Iterator[None]:
    try:
        yield
    except MPI.Exception as error:
        if error.Get_error_class() in _OF_DEATHS:
            raise RankLost from None
        raise


def _as_bytes(value: Any) -> Array:
    return np.frombuffer(messages.encode(value), np.uint8)


class _ByRank(Merge):
    """A value of each rank, in the driver's own encoding, which also holds arrays and models."""

    def __init__(self, rank: int, value: Any) -> None:
        self.own = _as_bytes({rank: value})

    def combine(self, ours: Array, heard: Array) -> Array:
        return _as_bytes(messages.decode(ours) | messages.decode(heard))

    def result(self, combined: Array, nodes: int) -> dict[int, Any]:
        return messages.decode(combined)


class _RequestSeeingDeaths:
    """A request that also looks for deaths, since the rank that it waits for may be waiting for a dead one."""

    def __init__(self, request: Any, comm: Any) -> None:
        self._request = request
        self._comm = comm
        self._due = time.monotonic() + _LOOK_SECONDS

    def Test(self) -> bool:
        if self._request.Test():
            return True
        if time.monotonic() > self._due:
            self._due = time.monotonic() + _LOOK_SECONDS
            failed = self._comm.Get_failed()
            if failed.Get_size() or self._comm.Is_revoked():
                raise RankLost
        return False


class _WaiterSeeingDeaths(Waiter):
    comm: Any

    def wait(self, request: Any) -> None:
        super().wait(_RequestSeeingDeaths(request, self.comm))


class _CommKeepingRequests:
    """A communicator that keeps its latest requests, since MPI may still write to an unfinished one's buffer."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self.Iprobe = comm.Iprobe
        self.Get_rank = comm.Get_rank
        self.Get_size = comm.Get_size
        self._requests: collections.deque[Any] = collections.deque(maxlen=2 * comm.Get_size())

    def Isend(self, *arguments: Any) -> Any:
        self._requests.append(self._comm.Isend(*arguments))
        return self._requests[-1]

    def Irecv(self, *arguments: Any) -> Any:
        self._requests.append(self._comm.Irecv(*arguments))
        return self._requests[-1]


class FaultTolerantJob(Job):
    fault_tolerant = True

    def __init__(self, comm: Any, patience: float | None, timeout: float) -> None:
        super().__init__(comm, patience, timeout)
        self.waiter = _WaiterSeeingDeaths(timeout)
        self._given = comm
        self._retired = list[Any]()
        comm.Set_errhandler(MPI.ERRORS_RETURN)
        self._own = comm
        self._made = list[Any]()
        launcher.skip_last_barrier()
        self._shrink()  # which is also a copy that no death can interrupt

    def _shrink(self) -> None:
        with launcher.giving_up_after(self.waiter.timeout, "a rank has not joined the survivors"):
            comm = self._own.Shrink()
        comm.Set_errhandler(MPI.ERRORS_RETURN)
        self._retired.append(self.comm)
        self._made.append(comm)
        self._own = comm
        self.comm = _CommKeepingRequests(comm)
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()
        self.members = comm.Get_group().Translate_ranks(None, self._given.Get_group())
        self.waiter.comm = comm  # type: ignore[attr-defined]
        parent = (self.rank - 1) // 2
        children = [k for k in (2 * self.rank + 1, 2 * self.rank + 2) if k < self.size]
        view = Neighbourhood(
            sources=[],
            destinations=[],
            weights=np.zeros(0),
            children=children,
            parent=parent,
            broadcast_from=parent,
            broadcasts_to=children,
            reduce_rounds=0,
            broadcast_rounds=0,
            max_degree=0,
            spectrum=Spectrum.symmetric(1, 1),
        )
        self._tree = Tree(self.comm, view, self.waiter, Traffic(), MPI.Status())

    def regroup(self, finished: bool) -> bool:
        """Drop the dead. Returns, alike on all that are left, whether all of those have finished."""
        if not finished:
            self._own.Revoke()
        while True:
            self._shrink()
            with (
                contextlib.suppress(RankLost),
                noticing_deaths(),
                launcher.giving_up_after(self.waiter.timeout, "a rank has not joined the survivors"),
            ):
                return bool(self._own.Agree(int(finished)))

    def barrier(self) -> None:
        self.allreduce(0)

    def leave(self) -> None:
        self.regroup(True)

    def close(self) -> None:
        while self._made:
            with contextlib.suppress(MPI.Exception):  # news of a death, which no longer matters
                self._made.pop().Free()

    def allreduce(self, values: Any, operation: Any = MPI.SUM) -> Array:
        self._operations += 1
        values = np.atleast_1d(values)
        return self._tree.max(values) if operation == MPI.MAX else self._tree.sum(values)

    def broadcast(self, value: Any) -> Any:
        self._operations += 1
        return messages.decode(self._tree.broadcast(_as_bytes(value), np.uint8))

    def gather(self, value: Any) -> list[Any]:
        self._operations += 1
        (found,) = self._tree.reduce(_ByRank(self.rank, value))
        return [found[rank] for rank in range(self.size)] if self.rank == 0 else []

    def _scatter(self, values: list[Any]) -> Any:
        return self.broadcast(values)[self.rank]

    def abort(self, error: BaseException) -> NoReturn:
        if isinstance(error, RankLost) or isinstance(error, MPI.Exception) and error.Get_error_class() in _OF_DEATHS:
            error = OSError("a rank was lost before the run began; start it again")
        failure.end_job(self._given, error, self.waiter.timeout, self.reword)
