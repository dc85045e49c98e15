"""Reads a cluster profile, and reports all of its mistakes at once."""

import re
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import time
from pathlib import Path
from typing import Any

from sweep.common.errors import suggest
from sweep.common.names import expanded
from sweep.engine.batch_systems import SYSTEMS
from sweep.engine.clusters import profiles as read
from sweep.engine.clusters.base import Cluster
from sweep.engine.clusters.batch import BatchCluster, Resources
from sweep.engine.clusters.local import Local
from sweep.engine.clusters.running import RunningScheduler
from sweep.spec.mistakes import Mistakes
from sweep.spec.values import BadValue, is_list, read_count, word

MOST_WORKERS = 100_000
"""Far more than one scheduler can feed, so a larger number is a slip."""

_ADDRESS = re.compile(r"(?:(tcp|tls)://)?([\w.-]+|\[[\da-f:.]+\]):(\d{1,5})/?", re.IGNORECASE)
_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_QUANTITY = re.compile(r"(\d+(?:\.\d+)?)\s*([a-z]+)")
_SECONDS = {"s sec second seconds": 1, "m min minute minutes": 60, "h hour hours": 3600, "d day days": 86400}
Readers = Mapping[str, Callable[[Any], Any]]

_TLS_FILES = ("tls_ca_file", "tls_cert", "tls_key")
_RESOURCES: Readers = {
    "memory": read.memory,
    "walltime": read.seconds,
    "queue": read.name,
    "account": read.name,
    "directives": read.lines,
}
_BATCH: Readers = {
    **_RESOURCES,
    "cores": read.count,
    "workers": read.count,
    "lifetime": read.seconds,
    "setup": read.lines,
    "python": read.text,
    "interface": read.name,
    "host": read.name,
    "tls": read.flag,
    "logs": read.text,
    "driver": lambda table: table,
}
_KINDS: Mapping[str, Readers] = {
    "local": {"workers": read.count, "dashboard": read.flag},
    "scheduler": {"address": read.address} | dict.fromkeys(_TLS_FILES, read.text),
    **dict.fromkeys(SYSTEMS, _BATCH),
}
_EXAMPLES = {
    "address": '"tcp://HOST:8786"',
    "cores": "4",
    "memory": '"8 GB"',
    "walltime": '"01:00:00"',
    "workers": "100",
}
_OTHER_NAMES = {"partition": "queue", "time": "walltime", "mem": "memory", "project": "account"}


def count(value: Any) -> int:
    return read_count(value, 1, MOST_WORKERS)


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise BadValue("must be true or false, without quotes.", value)
    return value


def text(value: Any) -> str:
    if (
        isinstance(value, bool | Mapping)
        or is_list(value)
        or not re.fullmatch(r"[^\n\0]+", str(value).strip())
    ):
        raise BadValue("must be one line of text, in quotes.", value)
    return str(value).strip()


def name(value: Any) -> str:
    if not re.fullmatch(r"[\w.,:@+/-]+", text(value)):
        raise BadValue("must be a name without spaces.", value)
    return text(value)


def lines(value: Any) -> tuple[str, ...]:
    items = list(value) if is_list(value) and not isinstance(value, Mapping) else [value]
    if not all(isinstance(item, str) and "\0" not in item for item in items):
        raise BadValue('must be a list of lines, as in ["first", "second"].', value)
    return tuple(line for item in items for line in item.splitlines() if line.strip())


def is_address(value: str) -> bool:
    return "://" in value or bool(_ADDRESS.fullmatch(value))


def address(value: Any) -> str:
    found = _ADDRESS.fullmatch(text(value))
    if not found or not 0 < int(found[3]) < 65536:
        raise BadValue("is no scheduler's address. Write tcp://HOST:PORT, or tls://HOST:PORT.", value)
    return f"{found[1].lower() + '://' if found[1] else ''}{found[2]}:{found[3]}"


def seconds(value: Any) -> int:
    """A bare number or "10:30" is refused, since Slurm and PBS read those differently."""
    given, total = str(value).strip().lower(), 0.0
    if isinstance(value, str | time) and (clock := _CLOCK.fullmatch(given)):
        total = sum(
            int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    elif found := _QUANTITY.fullmatch(given):
        total = sum(float(found[1]) * unit for names, unit in _SECONDS.items() if found[2] in names.split())
    if not 1 <= total <= 366 * 86400:
        raise BadValue(
            'must be a time such as "02:00:00", "1-12:00:00" or "90 min", of a year at most.', value
        )
    return round(total)


def memory(value: Any) -> int:
    """As batch systems count: a gigabyte is 2³⁰ bytes."""
    found = _QUANTITY.fullmatch(str(value).strip().lower())
    if found and re.fullmatch(r"[mgt](i?b)?", found[2]):
        with suppress(OverflowError):
            if 2**27 <= (size := int(float(found[1]) * 1024 ** (2 + "mgt".index(found[2][0])))) <= 2**50:
                return size
    raise BadValue('must be a size such as "8 GB" or "500 MB", of at least 128 MB.', value)


def build_cluster(raw: Mapping[str, Any], folder: Path, workers: int | None, mistakes: Mistakes) -> Cluster:
    """Paths count from `folder`. `workers` takes the place of the profile's."""
    given = next((value for key, value in raw.items() if word(key) == "kind"), None)
    if (kind := word(given)) not in _KINDS:
        if given is None:
            mistakes.add("kind", f'is missing. Add a line such as kind = "slurm". {suggest("", _KINDS)}')
        else:
            mistakes.add("kind", f"is unknown. {suggest(kind, _KINDS)}", given)
        mistakes.raise_if_any()
    needed = {"local": (), "scheduler": ("address",)}.get(kind, ("cores", "memory", "walltime", "workers"))
    values = _read_table(raw, {"kind": word, **_KINDS[kind]}, needed, "", mistakes)
    del values["kind"]
    if kind == "scheduler":
        return _scheduler(values, folder, mistakes)
    if workers:
        values["workers"] = workers
    if kind == "local":
        mistakes.raise_if_any()
        return Local(**values)
    return _batch(kind, values, folder, mistakes)


def _read_table(
    raw: Mapping[str, Any], readers: Readers, needed: tuple[str, ...], prefix: str, mistakes: Mistakes
) -> dict[str, Any]:
    values, seen = {}, set()
    for written, value in raw.items():
        if (key := word(written)) in seen:
            mistakes.add(prefix + written, f"gives `{key}` a second time. Keep one.")
        elif key in readers:
            try:
                values[key] = readers[key](value)
            except BadValue as bad:
                mistakes.add(prefix + key, bad.remedy, bad.value)
        elif prefix and key in _BATCH:
            mistakes.add(prefix + key, "is not a key here. Move it above [driver].", value)
        else:
            mistakes.add(
                prefix + key, f"is not a key here. {suggest(_OTHER_NAMES.get(key, key), readers)}", value
            )
        seen.add(key)
    for key in needed:
        if key not in seen:
            mistakes.add(prefix + key, f"is missing. Add a line such as {key} = {_EXAMPLES[key]}.")
    return values


def _path(folder: Path, given: str) -> Path:
    return (folder / expanded(given.replace("\\", "/"))).absolute()


def _scheduler(values: dict[str, Any], folder: Path, mistakes: Mistakes) -> Cluster:
    files = {key: _path(folder, values[key]) for key in _TLS_FILES if key in values}
    for key, path in files.items():
        if not path.is_file():
            mistakes.add(key, f"there is no file {path}. Give the path of a PEM file.", values[key])
    for key in ("tls_ca_file", "tls_cert"):  # the certificate's file may hold the key too
        if files and key not in files:
            mistakes.add(key, "is missing. TLS needs the authority's certificate, and your own with its key.")
    address = values.get("address", "")
    if files and address.startswith("tcp://"):
        mistakes.add("address", "would not use the TLS files. Start it with tls://.", address)
    mistakes.raise_if_any()
    return RunningScheduler(
        address if "://" in address else f"{'tls' if files else 'tcp'}://{address}", **files
    )


def _fault_of_directive(kind: str, line: str) -> str | None:
    try:
        refused = any(map(SYSTEMS[kind].refused_option.fullmatch, shlex.split(line, comments=True)))
    except ValueError:
        return "has a quote that is not closed."
    if refused:
        return "must queue one job and return: no array, and no waiting. Leave it out, and set `workers`."
    return None


def _batch(kind: str, values: dict[str, Any], folder: Path, mistakes: Mistakes) -> Cluster:
    driver = values.pop("driver", None)
    if isinstance(driver, Mapping):
        driver = _read_table(driver, _RESOURCES, ("walltime",), "driver.", mistakes)
    elif driver is not None:
        mistakes.add("driver", "must be a table: a line [driver], with its walltime below.", driver)
    if values.get("lifetime", 0) > 0.95 * values.get("walltime", float("inf")):
        mistakes.add("lifetime", "must end well before the walltime. Shorten it, or leave it out.")
    for prefix, table in {"": values, "driver.": driver if isinstance(driver, Mapping) else {}}.items():
        for line in table.get("directives", ()):
            if remedy := _fault_of_directive(kind, line):
                mistakes.add(f"{prefix}directives", remedy, line)
    mistakes.raise_if_any()
    job = Resources(**{key: values.pop(key) for key in ("cores", *_RESOURCES) if key in values})
    if values["workers"] < job.cores:
        job = replace(job, cores=values["workers"], memory=job.memory * values["workers"] // job.cores)
    if driver is not None:
        values["driver"] = replace(job, **{"cores": 1, "memory": 4 << 30, "directives": (), **driver})
    if "logs" in values:
        values["logs"] = _path(folder, values["logs"])
    if values.get("python", "").startswith("~"):
        values["python"] = str(expanded(values["python"]))
    values.setdefault("lifetime", max(int(0.9 * job.walltime), 1))
    return BatchCluster(kind, job, **values)
