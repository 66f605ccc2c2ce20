"""Ending the whole job from one rank, with one message however many ranks fail."""

import os
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn

from ...errors import InputError, Stalled, listed

_FAILED_TAG, _PRESENT_TAG = 32_002, 32_003  # unlike any that a script would use
_NOTIFIED = 256  # higher ranks that a failing rank silences
ROLL_CALL_SECONDS = 2.0


def explained(error: BaseException, where: str, reword: Callable[[str], str]) -> tuple[int, str]:
    """The exit code and the message. `where` names the rank."""
    if isinstance(error, KeyboardInterrupt):
        return 130, reword("interrupted; --resume goes on from the last checkpoint")
    if isinstance(error, InputError):
        return 2, reword(str(error))
    if isinstance(error, MemoryError):
        return 2, f"{where}out of memory ({error}); give the job more memory or more hosts"
    if isinstance(error, SystemExit):
        code = error.code if isinstance(error.code, int) and error.code else 1
        return code, f"{where}the script exited in the middle of a run ({error.code})"
    if isinstance(error, OSError):
        return 1, f"{where}{error}"
    import traceback

    return 1, f"{where}{type(error).__name__}: {error}\n{''.join(traceback.format_exception(error))}"


def end_job(comm: Any, error: BaseException, timeout: float, reword: Callable[[str], str]) -> NoReturn:
    rank = comm.Get_rank()
    code = 1
    where = f"rank {rank} on {os.uname().nodename}: " if comm.Get_size() > 1 else ""
    try:
        if isinstance(error, Stalled):
            message = reword(_roll_call(comm, timeout))
        else:
            code, message = explained(error, where, reword)
            if isinstance(error, KeyboardInterrupt):
                time.sleep(0.2 if rank else 0)
            else:
                _defer_to_lower_ranks(comm)
        if rank == 0 or code != 130:
            print(f"mpidec: error: {message}", file=sys.stderr, flush=True)
        sys.stdout.flush()
    finally:
        if comm.Get_size() > 1:
            time.sleep(0.1)  # the launcher must forward the message before it kills this rank
            comm.Abort(code)
        os._exit(code)


def _listen(comm: Any, tag: int, seconds: float) -> set[int]:
    """The ranks that report with this tag in that time. A report is an empty message."""
    from mpi4py import MPI

    heard = set()
    deadline = time.monotonic() + seconds
    status = MPI.Status()
    while time.monotonic() < deadline:
        message = comm.Improbe(MPI.ANY_SOURCE, tag, status)
        if message is None:
            time.sleep(0.005)
        else:
            heard.add(status.Get_source())
            message.Recv(bytearray())
    return heard


def _defer_to_lower_ranks(comm: Any) -> None:
    rank = comm.Get_rank()
    size = comm.Get_size()
    sent = [comm.Isend(b"", other, _FAILED_TAG) for other in range(rank + 1, min(size, rank + _NOTIFIED))]
    if (sent or rank) and _listen(comm, _FAILED_TAG, 0.5 if rank else 0.05):
        time.sleep(4)  # a lower rank speaks, and ends the job before this is over


def _roll_call(comm: Any, timeout: float) -> str:
    """Waiting ranks all time out together and report to the first and the last rank, which name the rest."""
    rank = comm.Get_rank()
    size = comm.Get_size()
    callers = [0, size - 1]
    sent = [comm.Isend(b"", caller, _PRESENT_TAG) for caller in callers]
    turn = callers.index(rank) if rank in callers else len(sent) + rank / size
    present = _listen(comm, _PRESENT_TAG, ROLL_CALL_SECONDS * (1 + turn))
    silent = sorted(set(range(size)) - present) if rank in callers else []
    who = f"rank {listed(silent)}" if silent else "a rank"
    return (
        f"{who} stalled: no answer within the --timeout of {timeout:g} s. "
        "Check that host, or raise --timeout if it was only busy; --resume goes on from the last checkpoint"
    )
