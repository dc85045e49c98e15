"""What one group of a cube holds: its arrays, coordinates and attributes."""

import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import metadata
from typing import Any, Self

import numpy as np

from sweep._version import __version__
from sweep.common.status import Status
from sweep.cube.results import BUDGET, FIELDS, HIGH, LOW, REASON, STATUS, VALUE, Field
from sweep.numerics.floats import Array, round_significant
from sweep.spec.grid import POINT, Block, Grid
from sweep.spec.spec import Spec

FORMAT_VERSION = 2
"""The newest. A cube without paired points has version 1, so that older releases still open it."""
FORMAT_KEY = "sweep_format_version"
FINGERPRINT_KEY = "fingerprint"
COORDINATE_FILLS = {"f": np.nan, "i": -1, "U": ""}
"""By the kind of a coordinate. None has these values, so a lost chunk shows."""


@dataclass(frozen=True)
class Variable:
    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    fill: Any
    attrs: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Layout:
    grid: Grid
    estimators: Mapping[str, Mapping[str, str]]
    """Each one's role and version, by name, in the order of the `estimator` axis."""
    metrics: tuple[str, ...]
    provenance: Mapping[str, Any] = field(default_factory=dict)
    stored_levels: int | None = None
    """How many levels a chunk holds, if not all."""

    @classmethod
    def of(cls, spec: Spec, grid: Grid) -> Self:
        estimators = {e.name: {"role": e.role, "version": e.version} for e in spec.estimators}
        return cls(grid, estimators, spec.metrics, provenance(spec))

    @property
    def fields(self) -> tuple[Field, ...]:
        sampled = any(estimator["role"] == "sampled" for estimator in self.estimators.values())
        return tuple(name for name in FIELDS if sampled or name is not BUDGET)

    @property
    def attrs(self) -> dict[str, Any]:
        return {
            **self.provenance,
            "estimators": json.dumps(self.estimators),
            FINGERPRINT_KEY: self.fingerprint,
        }

    @cached_property
    def fingerprint(self) -> str:
        """A digest of what each position in the arrays stands for. How it is made is part of the format."""
        digest = hashlib.sha256()
        versions = [[name, estimator["version"]] for name, estimator in self.estimators.items()]
        digest.update(
            json.dumps([self.grid.model.name, self.provenance["seed"], versions, self.grid.axes]).encode()
        )
        for name, values in sorted({**self.grid.values, **self.grid.labels}.items()):
            is_text = values.dtype.kind == "U"
            digest.update(
                name.encode() + (" ".join(values).encode() if is_text else values.astype("<f8").tobytes())
            )
        return digest.hexdigest()[:16]

    @property
    def cell_count(self) -> int:
        return len(self.estimators) * self.grid.point_count * sum(map(self.grid.width, self.metrics))

    def dims(self, metric: str) -> tuple[str, ...]:
        has_level = self.grid.model.metric(metric).has_level
        return ("estimator", *(self.grid.axes if has_level else self.grid.point_axes))

    @property
    def chunk_levels(self) -> int:
        return self.stored_levels or self.grid.levels.size

    def chunk_columns(self, metric: str) -> list[slice]:
        """Those of each chunk in a block."""
        step, width = self.chunk_levels, self.grid.width(metric)
        return [slice(start, min(start + step, width)) for start in range(0, width, step)]

    def variables(self) -> Iterator[Variable]:
        for metric in self.metrics:
            dims = self.dims(metric)
            shape = (len(self.estimators), *(self.grid.values[axis].size for axis in dims[1:]))
            chunks = (1, *self.grid.block_shape, self.chunk_levels)[: len(dims)]
            for name in self.fields:
                attrs = self._field_attrs(metric, name)
                yield Variable(metric + name.suffix, dims, shape, chunks, name.dtype, name.fill, attrs)

    def _field_attrs(self, metric_name: str, name: Field) -> dict[str, Any]:
        metric = self.grid.model.metric(metric_name)
        attrs: dict[str, Any] = {"long_name": name.long_name.format(metric.long_name)}
        if name in (VALUE, LOW, HIGH):
            attrs["units"] = metric.units
        if name is VALUE:
            attrs["safe_side"] = metric.safe_side
            attrs["ancillary_variables"] = " ".join(metric_name + other.suffix for other in self.fields[1:])
        if name is STATUS:
            attrs["flag_values"] = [int(status) for status in Status]
            attrs["flag_meanings"] = " ".join(status.name.lower() for status in Status)
        if name is REASON:
            attrs["comment"] = "a key of the JSON attribute `reasons`; 0 where there is none"
        return attrs

    def coordinates(self) -> Iterator[tuple[str, tuple[str, ...], Array, dict[str, Any]]]:
        """The name, dimensions, values and attributes of each. A fixed parameter has no dimensions."""
        yield "estimator", ("estimator",), np.array(list(self.estimators)), {"long_name": "estimator"}
        for name, values in self.grid.labels.items():
            yield name, (POINT,), values, {"long_name": name}
        for name, values in self.grid.values.items():
            dims = (axis,) if (axis := self.grid.axis_of(name)) in self.grid.axes else ()
            yield name, dims, values if dims else values.reshape(()), self.parameter_attrs(name)

    def parameter_attrs(self, name: str) -> dict[str, Any]:
        if name == POINT:
            return {"long_name": "number of the point"}
        parameter = self.grid.model.parameter(name)
        return {"long_name": parameter.long_name} | ({} if parameter.choices else {"units": parameter.units})

    @property
    def load_grid(self) -> Grid | None:
        """Where the grid does not give `rho`, the part of it over which the cube carries the load."""
        grid = self.grid
        if "rho" in grid.values or not grid.model.load_keys:
            return None
        axes = tuple(axis for axis in grid.axes if axis in map(grid.axis_of, grid.model.load_keys))
        values = {name: x if grid.axis_of(name) in axes else x[:1] for name, x in grid.values.items()}
        return replace(grid, values=values, axes=axes)

    def load_variable(self, grid: Grid) -> Variable:
        shape = tuple(grid.values[axis].size for axis in grid.axes)
        attrs = self.parameter_attrs("rho") | {"comment": "derived from the other coordinates"}
        return Variable("rho", grid.axes, shape, grid.block_shape, "float64", np.nan, attrs)


def is_lost(coordinate: Array) -> bool:
    return bool(
        np.any((coordinate != coordinate) | (coordinate == COORDINATE_FILLS.get(coordinate.dtype.kind)))
    )


def block_slices(block: Block) -> tuple[slice, ...]:
    return tuple(slice(positions.start, positions.stop) for positions in block)


def fill_loads(grid: Grid, array: Any) -> None:
    for block in grid.blocks():
        loads = round_significant(grid.points(block).rho, 13)
        array[block_slices(block)] = loads.reshape([len(positions) for positions in block])


def provenance(spec: Spec) -> dict[str, Any]:
    """Structured attributes are JSON text, which netCDF can hold too."""
    return {
        FORMAT_KEY: 2 if "points" in spec.record else 1,
        "title": spec.title,
        "model": spec.model.name,
        "seed": spec.seed,
        "spec": json.dumps(spec.record),
        "versions": _versions(),
    }


@cache
def _versions() -> str:
    packages = ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")
    versions = {"queue-sweep": __version__, "python": platform.python_version()}
    return json.dumps(versions | {package: metadata.version(package) for package in packages})
