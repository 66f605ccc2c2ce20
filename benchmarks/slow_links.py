"""Hosts made of network namespaces, whose links to a switch are delayed. Needs root, vde-switch and vde-wirefilter."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def _running(*command: object) -> Iterator[int]:
    quiet = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, command)), preexec_fn=os.setpgrp, **quiet) as process:  # type: ignore
        try:
            yield process.pid
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def _inside(host: int, *command: object) -> list[str]:
    return ["nsenter", f"--target={host}", "--net", "--uts", *map(str, command)]


def _until(condition: "os.PathLike[str] | list[str]") -> None:
    for _ in range(200):
        if (
            os.path.exists(condition)
            if isinstance(condition, os.PathLike)
            else not subprocess.run(condition, capture_output=True).returncode
        ):
            return
        time.sleep(0.02)
    sys.exit(f"gave up waiting for {condition}")


@contextlib.contextmanager
def hosts(count: int, round_trip_ms: float) -> Iterator[list[str]]:
    """Yields the launcher that puts one rank on each host. A round trip crosses two delayed links twice."""
    if os.geteuid() or not all(map(shutil.which, ("vde_switch", "wirefilter", "ip"))):
        sys.exit("slow links need root, and Debian's iproute2, vde-switch and vde-wirefilter")
    with contextlib.ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="links-")))
        stack.enter_context(_running("vde_switch", "--sock", home / "hub"))
        _until(home / "hub/ctl")
        members = {}
        for k in range(count):
            host = stack.enter_context(_running("unshare", "--net", "--uts", "sh", "-c", f"hostname host{k}; sleep 1d"))
            _until(_inside(host, "sh", "-c", f'test "$(hostname)" = host{k}'))
            stack.enter_context(_running(*_inside(host, "vde_switch", "--sock", home / str(k), "--tap", "wire")))
            _until(home / f"{k}/ctl")
            _until(_inside(host, "ip", "link", "set", "wire", "up"))
            # Joined directly, since a pipe between them can split a packet.
            ends = f"{home / 'hub'}:{home / str(k)}"
            stack.enter_context(_running("wirefilter", "-v", ends, "--delay", round_trip_ms / 4))
            members[address := f"192.0.2.{k + 1}"] = host
            subprocess.run(
                _inside(host, "sh", "-c", f"ip link set lo up; ip address add {address}/24 dev wire"), check=True
            )
        logins = "".join(
            f'{address}) exec {" ".join(_inside(host))} sh -c "$*";;\n' for address, host in members.items()
        )
        (agent := home / "login").write_text(f'#!/bin/sh\nhost=$1\nshift\ncase "$host" in\n{logins}esac\n')
        agent.chmod(0o755)
        settings = f"PRTE_MCA_plm_ssh_agent={agent}", "PRTE_MCA_plm_ssh_no_tree_spawn=1", "OMPI_MCA_pml=ob1"
        # The hosts share this machine's cores, so a rank that waits must let the others and the switches run.
        more = "OMPI_MCA_btl=tcp,self", "OMPI_MCA_mpi_yield_when_idle=1"
        placing = "--host", ",".join(members), "--map-by", "node", "--bind-to", "none"
        yield _inside(next(iter(members.values())), "env", *settings, *more, "mpiexec", *placing)
