"""What this machine can know of another process or a batch job, and how long silence must last."""

import math
import os
import socket
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

import psutil

from sweep.common.errors import StoreError

_SILENCE_SECONDS = 30.0
"""Longer than a busy shared disk stalls, and short enough to wait for."""
BEATS_IN_A_SILENCE = 15
"""So that a few slow or lost writes do not make a driver count as dead."""


class Queue(Protocol):
    """Where drivers and workers wait as named jobs. Its methods may raise `ClusterError`."""

    title: str

    def jobs(self, name: str) -> Mapping[str, object]: ...

    def cancel_all(self, name: str) -> int: ...


queues: Mapping[str, Queue] = {}
"""By the name that a lease gives. The engine supplies them; without it a queued driver counts as alive."""


def silence_seconds() -> float:
    """How long a driver must be watched without a heartbeat before its store is taken."""
    text = os.environ.get("SWEEP_LEASE_SECONDS") or _SILENCE_SECONDS
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise StoreError(f"SWEEP_LEASE_SECONDS is {text!r}. Set it to a number of seconds above 0, or unset it.")


def machine() -> str:
    """Where process ids mean the same. Containers may share a host name, and nothing else."""
    if not psutil.LINUX:
        return socket.gethostname()
    try:
        if Path("/proc/self").readlink().name == str(os.getpid()):  # else /proc is another namespace's
            boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        pass
    return uuid.uuid4().hex  # unknown, and so like no other


def user() -> int | None:
    return os.getuid() if os.name == "posix" else None


def birth(pid: int) -> float | None:
    """What tells a process from an earlier one with its id. None if it cannot be seen."""
    try:
        if psutil.LINUX:  # in clock ticks since boot, which a change of the wall clock does not move
            return float(Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[19])
        return psutil.Process(pid).create_time()
    except (psutil.Error, OSError):
        return None


def process_lives(pid: int, born: float | None) -> bool | None:
    """None if a process has that id but is hidden, as another user's is under `hidepid`."""
    try:
        if os.name == "posix":
            os.kill(pid, 0)  # the kernel answers for hidden processes too
        elif not psutil.pid_exists(pid):
            return False
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    try:
        if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
            return False
    except (psutil.Error, OSError):
        return None
    return None if born is None or (now := birth(pid)) is None else now == born
