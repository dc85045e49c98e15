"""`sweep trace` on up to ten million rows, beside a bare `pandas.read_csv` of the same file.

Each is a process of its own, so its imports count. Times are CPU times, and the kernels are compiled first.
"""

import os
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.harness import print_table

SECONDS = 3600
"""Of every file, so that all have the same slots."""
_BLOCK = 250_000
Part = bytes | tuple[NDArray[np.int64], int]
"""Text, or numbers with their least width."""


def lines(rows: int, *parts: Part) -> bytes:
    """Far quicker than `to_csv`, which would take longer than the benchmark."""
    columns = []
    for part in parts:
        if isinstance(part, bytes):
            columns.append(np.tile(np.frombuffer(part, np.uint8), (rows, 1)))
            continue
        numbers, width = part
        for power in reversed(range(max(width, len(str(numbers.max()))))):
            digits = (numbers // 10**power % 10 + ord("0")).astype(np.uint8)
            columns.append((digits * ((numbers >= 10**power) | (power < width)))[:, None])
    return np.hstack(columns).tobytes().replace(b"\0", b"")


def block(kind: str, rng: np.random.Generator) -> bytes:
    ms = rng.integers(0, SECONDS * 1000, _BLOCK)
    lasts = np.minimum(300 * rng.pareto(1.5, _BLOCK), SECONDS * 1000 - ms).astype(np.int64)
    size = (100 + lasts * rng.lognormal(3, 0.5, _BLOCK)).astype(np.int64)
    epoch: list[Part] = [(1_710_500_000 + ms // 1000, 1), b".", (ms % 1000, 3)]
    duration: list[Part] = [(lasts // 1000, 1), b".", (lasts % 1000, 3)]
    if kind == "pcap":
        fields = [1_710_500_000 + ms // 1000, ms % 1000 * 1000, 0 * ms + 16, size % 1400 + 64, *[0 * ms] * 4]
        return np.column_stack(fields).astype("<u4").tobytes()
    if kind == "epoch times":
        return lines(_BLOCK, *epoch, b",", *duration, b",6,", (size, 1), b"\n")
    if kind == "JSON":
        sent = b',"orig_ip_bytes":40,"resp_ip_bytes":'
        return lines(_BLOCK, b'{"ts":', *epoch, b',"duration":', *duration, sent, (size, 1), b"}\n")
    clock: list[Part] = [(ms // 60_000, 2), b":", (ms // 1000 % 60, 2), b".", (ms % 1000, 3)]
    day = b"2024-03-15 10:" if kind == "ISO dates" else b"15/03/2024 10:"
    return lines(_BLOCK, day, *clock, b",", *duration, b",6,", (size, 1), b"\n")


def write(path: Path, kind: str, rows: int) -> None:
    headers = {"pcap": struct.pack("<I2H4I", 0xA1B2C3D4, 2, 4, 0, 0, 16, 1), "JSON": b""}
    rng = np.random.default_rng(0)
    with path.open("wb") as file:
        file.write(headers.get(kind, b"start,duration,proto,bytes\n"))
        for _ in range(rows // _BLOCK):
            file.write(block(kind, rng))


def cost(*arguments: str) -> tuple[str, str]:
    """Python's CPU time and peak memory."""
    child = subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return f"{usage.ru_utime + usage.ru_stime:.1f} s", f"{usage.ru_maxrss / 1e6:.2f} GB"


def main() -> None:
    cases = [("epoch times", rows) for rows in (250_000, 1_000_000, 5_000_000)]
    cases += [(kind, 10_000_000) for kind in ("epoch times", "ISO dates", "day-first dates", "pcap")]
    table = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trace"
        for kind, rows in [*cases, ("JSON", 2_000_000)]:
            write(path, kind, rows)
            ours = cost("-m", "sweep", "trace", str(path), "--delay", "100ms", "--overflow", "1e-2")
            bare = f"import pandas; pandas.read_csv({str(path)!r})"
            table.append(
                [kind, f"{rows:,}", *ours, *(("", "") if kind in ("pcap", "JSON") else cost("-c", bare))]
            )
    header = ["file", "rows", "`sweep trace`", "memory", "`read_csv`", "memory"]
    print_table("Traces", header, table[1:])  # the first compiles the kernels


if __name__ == "__main__":
    main()
