"""A rank's threads. The compiled kernels release Python's lock, so plain threads share the work with any compiler."""

import contextlib
import os
from collections.abc import Callable
from typing import Any

LEAST_PART, MOST_PARTS = 1 << 19, 64  # stored values in a part: below that, handing it out costs too much


class Team:
    def __init__(self, threads: int, spare_cores: Callable[[], set[int]] = set) -> None:
        """`spare_cores` are those that the job was given and this rank is not bound to."""
        self.threads = threads
        self._spare_cores = spare_cores
        self._pool: Any = None

    def parts(self, stored: int, features: int) -> int:
        """A power of two, so that most counts of threads divide it. Each part has its own vector of sums."""
        most = min(MOST_PARTS, stored // max(LEAST_PART, 16 * features))
        return 1 << max(0, most.bit_length() - 1)

    def map(self, work: Callable[[int, int], Any], count: int, parts: int) -> list[Any]:
        """`work(first, last)` on each of so many equal parts of a count. The caller's thread takes the first parts."""
        if parts == 1:
            return [work(0, count)]
        threads = min(self.threads, parts)
        ends = [count * k // parts for k in range(parts + 1)]

        def one_thread(k: int) -> list[Any]:
            return [
                work(ends[part], ends[part + 1]) for part in range(parts * k // threads, parts * (k + 1) // threads)
            ]

        others = [self._started().submit(one_thread, k) for k in range(1, threads)]
        return [result for results in (one_thread(0), *(other.result() for other in others)) for result in results]

    def _started(self) -> Any:
        if self._pool is None:
            from concurrent.futures import ThreadPoolExecutor

            self._pool = ThreadPoolExecutor(self.threads - 1, initializer=self._unbind)
        return self._pool

    def _unbind(self) -> None:
        """mpirun binds a rank to one core unasked, which its threads would share."""
        if hasattr(os, "sched_setaffinity") and len(os.sched_getaffinity(0)) < self.threads:
            with contextlib.suppress(OSError):
                if spare := self._spare_cores():
                    os.sched_setaffinity(0, spare)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()
        self._pool = None


ALONE = Team(1)


def team_of(threads: int | None, spare_cores: Callable[[], set[int]]) -> Team:
    """As many threads as the user asks for, or as SLURM has granted."""
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return Team(threads or (int(granted) if granted.isdigit() else 1), spare_cores)
