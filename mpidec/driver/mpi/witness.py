"""The true exit code of a job that may lose ranks. Its launcher exits 0 even if all of them have died.

So each rank that ends in order says so on stderr, which reaches `mpidec launch` from any host.
"""

import os
import sys

_MARK = "OMPI_MPIDEC_END_MARK"  # Open MPI passes variables with this prefix on to all hosts


def announce_end(code: object) -> None:
    if (mark := os.environ.get(_MARK)) and isinstance(code, int):
        sys.stderr.write(f"{mark}{code}\n")
        sys.stderr.flush()


def supervise(command: list[str], environment: dict[str, str]) -> int:
    """Run the launcher, and pass on its signals and its errors."""
    import re
    import signal
    import subprocess

    mark = f"mpidec-ended-{os.urandom(8).hex()}:"
    codes: list[int] = []
    said = re.compile(rf"{mark}(\d+)\n".encode())
    with subprocess.Popen(command, env=environment | {_MARK: mark}, stderr=subprocess.PIPE) as job:
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda number, _: job.send_signal(number))
        assert job.stderr
        for line in job.stderr:
            codes += map(int, said.findall(line))
            sys.stderr.buffer.write(said.sub(b"", line))
            sys.stderr.flush()
    if codes or job.returncode:
        return max(codes) if codes else job.returncode if job.returncode > 0 else 128 - job.returncode
    print("mpidec: error: every rank died; --resume goes on from the last checkpoint", file=sys.stderr)
    return 1
