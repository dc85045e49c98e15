"""One metric of one law, set against its reference. Everything here is lazy if the cube is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from sweep.analysis import cubes, measures, recovery
from sweep.common.errors import SpecError
from sweep.common.status import Status
from sweep.numerics.floats import SMALLEST, Array, Floats, Ints

Names = str | Sequence[str] | None


def as_names(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(() if names is None else names))


@dataclass(frozen=True, eq=False)
class Comparison:
    metric: str
    law: str
    data: xr.Dataset
    """`value`, `low`, `high`, `status` and `reason`, over `estimator` and the metric's axes."""
    roles: dict[str, str]
    chosen: tuple[str, ...]
    """The references that the user asked for, in order of preference."""
    losses: tuple[str, ...] = ()
    """What the cube has lost since it was computed, a sentence each."""

    @classmethod
    def of(cls, law: str, cube: xr.Dataset, metric: str, reference: Names = None) -> Self:
        cubes.require("metric", metric, cubes.metrics(cube))
        found = recovery.Recovery(cube, metric)
        known, roles, chosen = cubes.recorded_roles(cube), found.roles, as_names(reference)
        dropped = [name for name, role in known.items() if role != "approximation" and name not in roles]
        if dropped and not chosen and set(roles.values()) <= {"approximation"}:
            raise SpecError(
                f"The selection has dropped every reference ({', '.join(dropped)}). Select the estimator "
                f'afterwards, as in cube.sweep.error("{metric}").sel(estimator=…).'
            )
        return cls(metric, law, found.data, roles, tuple(chosen), tuple(found.losses))

    def ordered(self) -> Self:
        """With a coordinate on each axis and its numbers ascending, as a run leaves them."""
        data, losses = cubes.labelled(self.data), list(self.losses)
        for axis in self.axes:
            index = data.get_index(axis)
            if data[axis].dtype.kind in "iuf" and not index.is_monotonic_increasing:
                data = data.sortby(axis)
            if not index.is_unique:
                losses.append(f"The axis `{axis}` repeats a value, and its cells count each time.")
        return replace(self, data=data, losses=tuple(losses))

    @property
    def axes(self) -> list[str]:
        return [str(axis) for axis in self.data["value"].dims[1:]]

    @property
    def sizes(self) -> dict[str, int]:
        return {axis: self.data.sizes[axis] for axis in self.axes}

    @property
    def long_name(self) -> str:
        return str(self.data["value"].attrs.get("long_name", self.metric))

    @property
    def units(self) -> str:
        return str(self.data["value"].attrs.get("units", "1"))

    @property
    def safe_side(self) -> str:
        return str(self.data["value"].attrs.get("safe_side", "above"))

    @property
    def candidates(self) -> list[str]:
        """The estimators that may be a cell's reference."""
        trusted = [name for name, role in self.roles.items() if role != "approximation"]
        return list(self.chosen) or sorted(trusted, key=lambda name: name != "exact")

    def contenders(self, asked: Names = None) -> list[str]:
        """Those to judge: the approximations, or in a cube without any, whatever else can be checked."""
        others = [name for name in self.roles if name not in self.chosen[:1]]
        approximations = [name for name in others if self.roles[name] == "approximation"]
        checkable = [name for name in others if self.chosen or self.roles[name] == "sampled"]
        return [name for name in as_names(asked) if name in self.roles] or approximations or checkable

    def isel(self, positions: dict[str, Any]) -> Self:
        return replace(self, data=self.data.isel(positions))

    def _only(self, names: Sequence[str]) -> xr.Dataset:
        """Neighbours are taken by a slice, which copies nothing."""
        rows = [list(self.roles).index(name) for name in names]
        adjacent = rows and rows == list(range(rows[0], rows[-1] + 1))
        return self.data.isel(estimator=slice(rows[0], rows[-1] + 1) if adjacent else rows)

    def load(self, contenders: Sequence[str], whole: bool = False, **options: Any) -> Self:
        """In memory, with the references and these estimators alone.

        Unless `whole`, it leaves out the reasons, and skips reading the limits that approximations lack.
        The options are those of `dask.compute`.
        """
        names = [name for name in self.roles if name in contenders or name in self.candidates]
        data = self._only(names)
        roles = {name: self.roles[name] for name in names}
        if whole:
            return replace(self, data=data.compute(**options), roles=roles)
        limited = [name for name in names if roles[name] != "approximation"]
        dims = ["limited" if dim == "estimator" else dim for dim in data["value"].dims]
        limits = {key: (dims, data[key].sel(estimator=limited).data) for key in ("low", "high") if limited}
        data = data[["value", "status"]].assign(limits).compute(**options)
        for key in ("low", "high"):
            ends = np.broadcast_to(np.nan, data["value"].shape)
            if limited:
                ends = ends.copy()
                ends[[names.index(name) for name in limited]] = data[key].values
            data[key] = data["value"].dims, ends
        return replace(self, data=data, roles=roles)

    @cached_property
    def estimates(self) -> xr.Dataset:
        """`value`, `low` and `high` of the finished cells. A value without limits is its own limits."""
        fields = [self.data[key] for key in ("value", "low", "high", "status")]
        return xr.Dataset(
            dict(zip(("value", "low", "high"), apply(_finished, fields, 3 * [float]), strict=True))
        )

    @cached_property
    def reference(self) -> xr.Dataset:
        """`value`, `low`, `high`, and `source`: a position in `candidates`, or −1 where there is none."""
        keys = ("value", "low", "high", "source")
        if not self.candidates:
            nothing = xr.full_like(self.data["value"].isel(estimator=0, drop=True), np.nan)
            return xr.Dataset(dict(zip(keys, [*3 * [nothing], xr.full_like(nothing, -1, int)], strict=True)))
        candidates = self._only(self.candidates)
        fields = [candidates[key] for key in ("value", "low", "high", "status")]
        sampled = np.array([self.roles[name] == "sampled" and not self.chosen for name in self.candidates])
        picked = apply(_pick_reference, fields, [float, float, float, int], across=True, sampled=sampled)
        return xr.Dataset(dict(zip(keys, picked, strict=True)))

    def stable(self) -> xr.DataArray:
        """The cells in which the metric has a true value, but for those that are masked altogether."""
        status = self.data["status"]
        left_out = (status == Status.UNSTABLE.value).any("estimator")
        left_out = left_out | (status == recovery.ABSENT).all("estimator")
        return ~left_out | (self.reference["source"] >= 0)

    def source(self) -> xr.DataArray:
        return _named(self.reference["source"], self.candidates)

    def error(self, kind: str = "relative") -> xr.DataArray:
        measures.check_kind(kind)
        return apply(measures.KINDS[kind], [self.estimates["value"], self.reference["value"]], [float])

    def error_limits(self, kind: str = "relative") -> tuple[xr.DataArray, xr.DataArray]:
        measures.check_kind(kind)
        fields = [self.estimates["low"], self.estimates["high"]]
        fields += [self.reference[key] for key in ("value", "low", "high")]
        return apply(measures.error_limits, fields, [float, float], kind=kind)

    def unresolved(self) -> xr.DataArray:
        fields = [side[key] for side in (self.estimates, self.reference) for key in ("low", "high")]
        return apply(measures.overlap, fields, [bool])

    def within(self, tolerance: float) -> xr.DataArray:
        measures.check_tolerance(tolerance)
        fields = [self.estimates["value"], self.reference["value"]]
        close = apply(measures.within, fields, [bool], tolerance=tolerance)
        return close & (self.data["status"] == Status.OK)

    def winner(self, contenders: Sequence[str]) -> xr.DataArray:
        """The closest `ok` contender's position, or −1 where none is a finite factor from a reference."""
        if not contenders:
            return xr.full_like(self.reference["source"], -1)
        trusted = self.estimates["value"].where(self.data["status"] == Status.OK)
        fields = [trusted.sel(estimator=list(contenders)), self.reference["value"]]
        distance = apply(measures.distance, fields, [float]).where(~self.is_reference(contenders))
        return apply(_closest, [distance], [int], across=True)

    def best(self, contenders: Sequence[str]) -> xr.DataArray:
        return _named(self.winner(contenders), contenders)

    def is_reference(self, names: Sequence[str]) -> xr.DataArray:
        """Where each of these is itself the reference, and so cannot be judged."""
        positions = [self.candidates.index(name) if name in self.candidates else -2 for name in names]
        return xr.DataArray(positions, {"estimator": list(names)}, "estimator") == self.reference["source"]

    def reason(self) -> xr.DataArray:
        return recovery.reasons(self.data, self.metric)


def apply(
    function: Callable[..., Any],
    arrays: Sequence[xr.DataArray],
    dtypes: Sequence[type],
    across: bool = False,
    **options: Any,
) -> Any:
    """Map a function over chunks. With `across` it takes all estimators, on the last axis, and drops it."""
    if across:
        arrays = [array.chunk(estimator=-1) if array.chunks else array for array in arrays]
    return xr.apply_ufunc(
        function,
        *arrays,
        input_core_dims=[["estimator"] if across else []] * len(arrays),
        output_core_dims=[[]] * len(dtypes),
        kwargs=options,
        dask="parallelized",
        output_dtypes=list(dtypes),
        keep_attrs=True,
    )


def _finished(value: Floats, low: Floats, high: Floats, status: Array) -> tuple[Floats, Floats, Floats]:
    # A pending cell can hold what an interrupted run left.
    value = np.where((status == Status.OK) | (status == Status.UNCONVERGED), value, np.nan)
    missing = np.isnan(value)
    low, high = np.fmin(low, value), np.fmax(high, value)
    return value, np.where(missing, np.nan, low), np.where(missing, np.nan, high)


def _pick_reference(
    value: Floats, low: Floats, high: Floats, status: Array, sampled: Array
) -> tuple[Array, ...]:
    """The first that is `ok` among those not `sampled`, else the sample of least relative width."""
    usable = (status == Status.OK.value) & ~np.isnan(value)
    if sampled.tolist() == [False]:  # nothing to choose, as in most large cubes
        fields = [value.copy(), np.fmin(low, value), np.fmax(high, value)]
        fields = fields if usable.all() else [np.where(usable, field, np.nan) for field in fields]
        return *(field[..., 0] for field in fields), usable[..., 0] - 1
    with np.errstate(all="ignore"):
        # A zero is only a bound, unless its limit shows that the value is too small for a float.
        bound = (value == 0) & (high > SMALLEST)
        trusted = np.isfinite(low) & np.isfinite(high) & ~bound
        width = np.nan_to_num((high - low) / np.abs(value), nan=1e300, posinf=1e300)
    # An older cube's exact zero may be such a bound, from round-off: any trusted sample says more.
    precedence = np.where(bound & sampled.any(), 2e300, -1.0)
    order = np.where(usable & (trusted | ~sampled), np.where(sampled, width, precedence), np.inf)
    source = _closest(order)
    at = np.maximum(source, 0)[..., None]
    picked = [np.take_along_axis(field, at, axis=-1)[..., 0] for field in (value, low, high)]
    return *_finished(
        picked[0], picked[1], picked[2], np.where(source < 0, Status.PENDING, Status.OK)
    ), source


def _closest(distance: Floats) -> Ints:
    distance = np.where(np.isnan(distance), np.inf, distance)
    return np.where(np.isfinite(distance.min(axis=-1)), distance.argmin(axis=-1), -1)


def _named(positions: xr.DataArray, names: Sequence[str]) -> xr.DataArray:
    return apply(cubes.look_up, [positions], [object], texts=dict(enumerate(names)))
