"""A script that exits on one rank. That rank would wait in MPI_Finalize for the others, while they wait for it.

So a rank that leaves first takes part in one more `Job.agree`, and says there that it has left. Either the others are
leaving too, or they have called mpidec, and end the job with an error. A rank that fails does not wait long for that.
"""

import atexit
import sys
import time
from typing import Any, NoReturn

LEFT = 2  # plus the rank's number, in the place where `Job.agree` has 1 for bad input
GRACE = 5.0  # seconds for which the others may finish their own work, such as writing a result, after a rank has failed


class _Leaving:
    def __init__(self) -> None:
        self.is_due = False
        self.all_take_part = False  # as is sure once all ranks have made a job
        self._is_hooked = False
        self._exit: SystemExit | None = None
        self._pending: Any = None

    def arm(self) -> None:
        """Python tells an exit handler nothing of the exit code, so `sys.exit` is made to note it."""
        plain_exit = sys.exit

        def exit(status: Any = None, /) -> NoReturn:
            try:
                plain_exit(status)
            except SystemExit as error:
                self._exit = error
                raise

        sys.exit = exit
        self.is_due = True
        atexit.register(self._take_leave)

    def note_job(self, comm: Any) -> None:
        """A script may also call MPI_Finalize itself, which begins by deleting the attributes of MPI_COMM_SELF."""
        from mpi4py import MPI

        if self.is_due and not self._is_hooked:
            MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=lambda *_: self._take_leave()), True)
            self._is_hooked = True
        self.all_take_part |= comm.Get_size() == MPI.COMM_WORLD.Get_size()

    def _exit_code(self) -> int:
        """An exit that the script caught has no traceback that reaches the outermost frame's last instruction."""
        trace = self._exit.__traceback__ if self._exit else None
        if not (self._exit and trace and trace.tb_frame.f_back is None and trace.tb_frame.f_lasti == trace.tb_lasti):
            return 0
        code = self._exit.code
        return code if isinstance(code, int) else int(code is not None)

    def _take_leave(self) -> None:
        MPI = sys.modules.get("mpi4py.MPI")
        if not (self.is_due and MPI and MPI.Is_initialized() and not MPI.Is_finalized()):
            return
        from array import array

        self.is_due = False
        world, code = MPI.COMM_WORLD, self._exit_code()
        sys.stdout.flush()
        self._pending = world.Iallreduce(MPI.IN_PLACE, array("d", [LEFT + world.Get_rank(), 0, 0]), MPI.MAX)
        began = time.monotonic()
        while not self._pending.Test():
            waited = time.monotonic() - began
            if waited > GRACE and code:
                world.Abort(code)
            if waited > GRACE and not self.all_take_part:
                return
            time.sleep(min(waited / 10, 0.02))


leaving = _Leaving()
