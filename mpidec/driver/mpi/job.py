"""The ranks of one job: the driver's global operations, and agreeing on errors. None can wait for ever."""

import contextlib
import re
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI

from ...common.state import Array
from ...errors import AgreedError, Disconnected, InputError, Stalled
from ...network._channel import Waiter
from ...network.exchange import Network
from ...network.neighbourhood import Neighbourhood
from ...network.tree import Tree
from ...options import Options
from . import failure, messages
from .launcher import AbortingHook
from .leaving import LEFT, leaving

_UNIT = np.dtype(complex)  # of a message. MPI 3 counts in 32 bits, which in bytes would end at 2 GiB


class Job:
    """Every global operation is a nonblocking one, so that it can time out.

    They run on the caller's own communicator, where their order keeps them apart: a copy would cost round trips.
    """

    fault_tolerant = False  # whether it outlives lost ranks

    def __init__(self, comm: Any, patience: float | None = None, timeout: float = Options.timeout) -> None:
        """A rank with bad input waits `patience` seconds for the others before it ends the job alone."""
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.waiter = Waiter(timeout)
        self._operations = 0
        self._patience = patience
        self.comm = comm
        self.first_size, self.members = self.size, list(range(self.size))  # the ranks' numbers when the job began
        self.first_topology: Any = None
        self.reword: Callable[[str], str] = str  # a message that names flags, for whoever called
        if self.size > 1:
            AbortingHook.install()
        leaving.note_job(comm)

    @property
    def lost(self) -> list[int]:
        return sorted(set(range(self.first_size)) - set(self.members))

    def take_operations(self) -> int:
        """The count of global operations since the last call, which is the end of the last run."""
        count = self._operations
        self._operations = 0
        return count

    def _finish(self, request: Any) -> None:
        self._operations += 1
        self.waiter.wait(request)

    def connect(self, view: Neighbourhood) -> Network:
        self._operations += 1
        return Network(self.comm, view, self.waiter, MPI.Status(), self.fault_tolerant)

    def barrier(self) -> None:
        self._finish(self.comm.Ibarrier())

    def leave(self) -> None:
        """A launcher kills the job at the first exit code that is not 0, so let rank 0 finish first."""
        self.barrier()

    def close(self) -> None:
        """Free what the job has made of MPI's. All ranks call it, after their last operation."""

    def broadcast(self, value: Any) -> Any:
        message = _in_units(value if self.rank == 0 else None)
        length = np.array([len(message)])
        self._finish(self.comm.Ibcast(length))
        message = message.copy() if self.rank == 0 else np.empty(length[0], _UNIT)
        self._finish(self.comm.Ibcast(message))
        return messages.decode(message)

    def scatter(self, make: Callable[[], list[Any]]) -> Any:
        """Rank 0 makes a value for each rank. An InputError reaches all ranks in its place."""
        values: list[tuple[str | None, Any]]
        try:
            values = [(None, value) for value in make()] if self.rank == 0 else []
        except InputError as error:
            values = [(str(error), isinstance(error, Disconnected))] * self.size
        refusal, value = self._scatter(values)
        if refusal is not None:
            raise (Disconnected if value else AgreedError)(refusal)
        return value

    def _scatter(self, values: list[Any]) -> Any:
        parts = [_in_units(value) for value in values]
        lengths = np.array([len(part) for part in parts], int)
        length = np.zeros(1, int)
        self._finish(self.comm.Iscatter(lengths, length))
        message = np.empty(length[0], _UNIT)
        self._finish(self.comm.Iscatterv([np.concatenate(parts), lengths] if parts else None, message))
        return messages.decode(message)

    def gather(self, value: Any) -> list[Any]:
        """All ranks' values on rank 0, and nothing elsewhere."""
        message = _in_units(value)
        lengths = np.zeros(self.size, int)
        self._finish(self.comm.Igather(np.array([len(message)]), lengths))
        joined = np.empty(lengths.sum(), _UNIT)
        self._finish(self.comm.Igatherv(message, [joined, lengths] if self.rank == 0 else None))
        parts = np.split(joined, np.cumsum(lengths)[:-1]) if self.rank == 0 else []
        return [messages.decode(part) for part in parts]

    def allreduce(self, values: Any, operation: Any = MPI.SUM) -> Array:
        """MPI picks the order of the additions from where the ranks run, so the last bits serve only logging."""
        total = np.array(values, dtype=float, ndmin=1)
        self._finish(self.comm.Iallreduce(MPI.IN_PLACE, total, operation))
        return total

    @contextlib.contextmanager
    def agree(self, shared: dict[str, Any] | None = None) -> Iterator[None]:
        """Raise the lowest rank's InputError on all ranks. No rank may skip a collective inside the block.

        `shared` holds what all ranks must have alike, by the message for a difference. Values are compared by their
        `repr`, and their `str` fills {first} and {own} in the message.
        """
        error = None
        try:
            yield
        except AgreedError:
            raise
        except InputError as caught:
            error = caught
        digest = zlib.crc32(repr(shared).encode())
        with self._impatient(error):
            failed, highest, lowest = self.allreduce([error is not None, digest, -digest], MPI.MAX)
        if failed >= LEFT:
            raise InputError(f"rank {failed - LEFT:.0f} has exited, while others call mpidec; all ranks must call it")
        if failed:
            raise AgreedError(self.broadcast(next(filter(None, self.gather(str(error) if error else None)), None)))
        if highest != -lowest:
            texts = {message: (repr(value), str(value)) for message, value in (shared or {}).items()}
            raise AgreedError(self.broadcast(_first_difference(self.gather(texts))))

    @contextlib.contextmanager
    def _impatient(self, error: InputError | None) -> Iterator[None]:
        timeout = self.waiter.timeout
        if error and self._patience:
            self.waiter.timeout = self._patience
        try:
            yield
        except Stalled as stalled:
            raise (error or stalled) from None
        finally:
            self.waiter.timeout = timeout

    def merge(self, tree: Tree, make: Callable[[], Any], merge: Callable[[Any, Any], Any]) -> Any:
        """The nodes' records, combined along the tree. An InputError rides on the same message, as in `agree`."""
        error = None
        record = None
        try:
            record = make()
        except InputError as caught:
            error = caught

        def combine(a: list[Any], b: list[Any]) -> list[Any]:
            failures = [failure for failure in (a[0], b[0]) if failure]
            return [min(failures), None] if failures else [None, merge(a[1], b[1])]

        with self._impatient(error):
            failed, record = tree.merge([[self.rank, str(error)] if error else None, record], combine)
        if failed:
            raise AgreedError(failed[1])
        return record

    @contextlib.contextmanager
    def same_everywhere(self) -> Iterator[None]:
        """For checks of what all ranks share. They fail on all or none, so agreeing needs no message."""
        try:
            yield
        except InputError as error:
            raise AgreedError(str(error)) from None

    @contextlib.contextmanager
    def guard(self) -> Iterator[None]:
        """End the whole job on any error that the other ranks do not share."""
        try:
            yield
        except AgreedError:
            raise
        except BaseException as error:
            if self.size == 1:
                raise
            self.abort(error)

    def abort(self, error: BaseException) -> NoReturn:
        failure.end_job(self.comm, error, self.waiter.timeout, self.reword)


def _in_units(value: Any) -> Array:
    data = messages.encode(value)
    return np.frombuffer(data + bytes(-len(data) % _UNIT.itemsize), _UNIT)


def _first_difference(settings: list[dict[str, tuple[str, str]]]) -> str | None:
    """Each rank's values are given by their `repr` and their `str`."""
    unset = "None", "None"
    for rank, own in enumerate(settings):
        for name in {**settings[0], **own}:
            (first, first_shown), (other, other_shown) = settings[0].get(name, unset), own.get(name, unset)
            if first != other:
                return _filled(name, {"{rank}": rank, "{first}": first_shown, "{own}": other_shown})
    return "the ranks call mpidec in different ways"


def _filled(message: str, fields: dict[str, Any]) -> str:
    """Doubled braces stand for themselves."""
    return re.sub(r"{({\w+})}|{\w+}", lambda found: found[1] or str(fields.get(found[0], found[0])), message)
