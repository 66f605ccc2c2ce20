"""The ranks of one job: the driver's global operations, and agreeing on errors. None can wait for ever."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ...errors import InputError, Stalled
from ...network._channel import Waiter
from ...options import Options
from ...state import Array
from . import failure

_SUM_TAG = 1


class AgreedError(InputError):
    """Raised on every rank at the same point, so the job can end in order."""


class Job:
    def __init__(self, comm: Any, patience: float | None = None) -> None:
        """A rank with bad input waits `patience` seconds for the others before it ends the job alone."""
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.waiter = Waiter(Options.timeout)
        self.comm, self._patience = comm.Dup(), patience

    def close(self) -> None:
        self.comm.Free()

    def barrier(self) -> None:
        self.waiter.wait(self.comm.Ibarrier())

    # mpi4py's object collectives cannot time out, so each first waits until all ranks are there.

    def broadcast(self, value: Any) -> Any:
        self.barrier()
        return self.comm.bcast(value)

    def scatter(self, values: list[Any] | None) -> Any:
        self.barrier()
        return self.comm.scatter(values)

    def gather(self, value: Any) -> list[Any]:
        """All ranks' values on rank 0, and nothing elsewhere."""
        self.barrier()
        return self.comm.gather(value) or []

    def total(self, values: Any) -> Array:
        """The sum over all ranks, by recursive doubling.

        MPI_Allreduce picks its order of additions from where the ranks run, so its bits depend on the hosts.
        """
        total = np.array(values, dtype=float, ndmin=1)
        heard, wait, comm, rank = np.empty_like(total), self.waiter.wait, self.comm, self.rank
        core = 1 << (self.size.bit_length() - 1)
        if rank >= core:
            wait(comm.Isend(total, rank - core, _SUM_TAG))
            wait(comm.Irecv(total, rank - core, _SUM_TAG))
            return total
        if rank + core < self.size:
            wait(comm.Irecv(heard, rank + core, _SUM_TAG))
            total += heard
        for bit in range(core.bit_length() - 1):
            receiving = comm.Irecv(heard, rank ^ (1 << bit), _SUM_TAG)
            wait(comm.Isend(total, rank ^ (1 << bit), _SUM_TAG))
            wait(receiving)
            total += heard
        if rank + core < self.size:
            wait(comm.Isend(total, rank + core, _SUM_TAG))
        return total

    @contextlib.contextmanager
    def agree(self) -> Iterator[None]:
        """Raise the lowest rank's InputError on all ranks. No rank may skip a collective inside the block."""
        error, timeout = None, self.waiter.timeout
        try:
            yield
        except AgreedError:
            raise
        except InputError as caught:
            error, self.waiter.timeout = caught, self._patience or timeout
        try:
            if not self.total(error is not None)[0]:
                return
        except Stalled:
            if error:
                raise error from None
            raise
        finally:
            self.waiter.timeout = timeout
        messages = self.gather(error and str(error))
        raise AgreedError(self.broadcast(next(filter(None, messages), None)))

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
        failure.end_job(self.comm, error, self.waiter.timeout)

    def abort_on_uncaught_errors(self) -> None:
        """A script that dies on one rank would wait in MPI_Finalize for ranks that wait for it."""
        if self.size > 1 and not isinstance(sys.excepthook, failure.AbortingHook):
            sys.excepthook = failure.AbortingHook(sys.excepthook)
