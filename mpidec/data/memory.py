"""The memory that this rank really has, so that an input too large for it is refused before it is allocated."""

import contextlib
import ctypes
import functools
import os
import re
import resource
from pathlib import Path

from ..errors import InputError

SMALL = 32 << 20  # bytes that are not worth asking about
REUSED = 16 << 20


def _number(text: str | None) -> int:
    return int(text) if text and text.strip().isdigit() else 0


def ranks_on_this_host() -> int:
    for name in ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS"):
        if count := _number(os.environ.get(name)):
            return count
    counts = tasks_by_node(os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    return counts[min(_number(os.environ.get("SLURM_NODEID")), len(counts) - 1)] if counts else 1


def tasks_by_node(text: str) -> list[int]:
    """SLURM writes 2, 2, 2, 1 as 2(x3),1."""
    return [int(count) for count, times in re.findall(r"(\d+)(?:\(x(\d+)\))?", text) for _ in range(int(times or 1))]


def _cgroup_limits() -> list[int]:
    limits = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers == "" or "memory" in controllers.split(","):
                own = Path("/sys/fs/cgroup", "memory" if controllers else "", path.lstrip("/"))
                files = (
                    folder / ("memory.limit_in_bytes" if controllers else "memory.max")
                    for folder in (own, *own.parents)
                )
                limits += [_number(file.read_text()) for file in files if file.is_file()]
    return limits


def _in_use() -> dict[str, int]:
    try:
        return {
            name: int(size) << 10
            for name, size in re.findall(r"Vm(\w+):\s+(\d+)", Path("/proc/self/status").read_text())
        }
    except OSError:
        return {}


def available() -> tuple[int, str]:
    """The bytes that this rank may still take, and what limits them."""
    ranks = ranks_on_this_host()
    used = _in_use()
    setting = os.environ.get
    cores = _number(setting("SLURM_CPUS_ON_NODE")) or ranks * (_number(setting("SLURM_CPUS_PER_TASK")) or 1)
    shared = {
        "the host": os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"),
        "its cgroup": min(filter(None, _cgroup_limits()), default=0),
        "SLURM's --mem": _number(setting("SLURM_MEM_PER_NODE")) << 20,
        "SLURM's --mem-per-cpu": _number(setting("SLURM_MEM_PER_CPU")) * cores << 20,
    }
    among = f", shared by {ranks} ranks" if ranks > 1 else ""
    left = {name + among: size // ranks - used.get("RSS", 0) for name, size in shared.items() if size}
    for name, kind, taken in (("ulimit -v", resource.RLIMIT_AS, "Size"), ("ulimit -d", resource.RLIMIT_DATA, "Data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left[name] = limit - used.get(taken, 0)
    return min((max(0, size), name) for name, size in left.items())


def require(needed: float, what: str, cure: str = "give the job more memory or more hosts") -> None:
    if needed > SMALL and needed > (found := available())[0]:
        raise InputError(
            f"{what}, which needs about {needed / 2**30:.2g} GiB of memory on a rank that has "
            f"{found[0] / 2**30:.2g} ({found[1]}); {cure}"
        )


@functools.cache
def reuse_freed_blocks() -> None:
    """glibc hands every large vector back to the kernel, and pays page faults for the next: a quarter of a short run.

    It stops that for blocks up to the largest that it has seen freed. This one is never touched, so it costs nothing.
    """
    with contextlib.suppress(OSError, AttributeError):
        libc = ctypes.CDLL(None)
        libc.malloc.restype = ctypes.c_void_p
        libc.free(ctypes.c_void_p(libc.malloc(ctypes.c_size_t(REUSED))))
