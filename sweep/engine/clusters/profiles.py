"""Reads a cluster profile, and reports all of its mistakes at once."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweep.common.errors import suggest
from sweep.common.names import expanded
from sweep.engine.batch_systems import SYSTEMS
from sweep.engine.clusters import profile_values as read
from sweep.engine.clusters.base import Cluster
from sweep.engine.clusters.batch import BatchCluster, Resources
from sweep.engine.clusters.local import Local
from sweep.engine.clusters.running import RunningScheduler
from sweep.spec.mistakes import Mistakes
from sweep.spec.values import BadValue, word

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
