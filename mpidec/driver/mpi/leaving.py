"""A script that exits on one rank. That rank would wait in MPI_Finalize for the others, while they wait for it.

So a rank that leaves first takes part in one more greeting, with which each call begins, and says there that it has
left. Either the others are leaving too, or they have called mpidec, and end the job with an error. A rank that fails
does not wait long for that.
"""

import atexit
import sys
import time
from types import FrameType
from typing import Any, NamedTuple, NoReturn

LEFT = 2  # plus the rank's number, in the place where `Job.agree` has 1 for bad input
GREETING = 5  # numbers, of which all ranks learn the largest
# Up to so many ranks greet each other directly, in one latency. On four ranks, Open MPI's Iallreduce takes four.
MOST_GREETING_ALL = 16
GRACE = 5.0  # seconds for which the others may finish their own work, such as writing a result, after a rank has failed


def start_greeting(comm: Any, values: list[float]) -> tuple[Any, Any]:
    """The request, and a buffer for doubles. Each of the values is largest among those `GREETING` apart.

    The memory is MPI's own, since it may write there after Python has gone. The caller may free it when all is done.
    """
    from mpi4py import MPI

    size = comm.Get_size()
    is_direct = size <= MOST_GREETING_ALL
    message: Any = MPI.Alloc_mem(8 * GREETING * (size if is_direct else 1))
    doubles = memoryview(message).cast("d")
    first = GREETING * comm.Get_rank() if is_direct else 0
    for k in range(GREETING):
        doubles[first + k] = values[k] if k < len(values) else 0.0
    if is_direct:
        return comm.Iallgather(MPI.IN_PLACE, [message, MPI.DOUBLE]), message
    return comm.Iallreduce(MPI.IN_PLACE, [message, MPI.DOUBLE], MPI.MAX), message


class _Exit(NamedTuple):
    """A call of `sys.exit`."""

    code: int
    frame: FrameType  # the outermost one
    instruction: int  # at which that stood


class _Leaving:
    def __init__(self) -> None:
        self.is_due = False
        self.all_take_part = False  # as is sure once all ranks have made a job
        self._hook: int | None = None  # the key of an attribute
        self._exit: _Exit | None = None

    def arm(self) -> None:
        """Python tells an exit handler nothing of the exit code, so `sys.exit` is made to note it."""
        plain_exit = sys.exit

        def exit(status: Any = None, /) -> NoReturn:
            frame = sys._getframe()
            while frame.f_back:
                frame = frame.f_back
            self._exit = _Exit(status if isinstance(status, int) else int(status is not None), frame, frame.f_lasti)
            plain_exit(status)

        sys.exit = exit
        self.is_due = True
        atexit.register(self._at_exit)

    def note_job(self, comm: Any) -> None:
        """A script may also call MPI_Finalize itself, which begins by deleting the attributes of MPI_COMM_SELF."""
        from mpi4py import MPI

        if self.is_due and self._hook is None:
            self._hook = MPI.Comm.Create_keyval(delete_fn=lambda *_: self._take_leave())
            MPI.COMM_SELF.Set_attr(self._hook, True)
        self.all_take_part |= comm.Get_size() == MPI.COMM_WORLD.Get_size()

    def _at_exit(self) -> None:
        """mpi4py calls MPI_Finalize once Python has gone, so the hook must go first."""
        self._take_leave()
        if self._hook is not None and not (MPI := sys.modules["mpi4py.MPI"]).Is_finalized():
            MPI.COMM_SELF.Delete_attr(self._hook)

    def _exit_code(self) -> int:
        """A script that has caught its exit has gone on to another instruction."""
        return self._exit.code if self._exit and self._exit.frame.f_lasti == self._exit.instruction else 0

    def _take_leave(self) -> None:
        MPI = sys.modules.get("mpi4py.MPI")
        if not (self.is_due and MPI and MPI.Is_initialized() and not MPI.Is_finalized()):
            return
        self.is_due = False
        world = MPI.COMM_WORLD
        code = self._exit_code()
        sys.stdout.flush()
        pending, _ = start_greeting(world, [LEFT + world.Get_rank()])
        began = time.monotonic()
        while not pending.Test():
            waited = time.monotonic() - began
            if waited > GRACE and code:
                world.Abort(code)
            if waited > GRACE and not self.all_take_part:
                return
            time.sleep(min(waited / 10, 0.02))


leaving = _Leaving()
