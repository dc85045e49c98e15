"""One metric of a cube that may have been merged, masked or cut: what it has kept, and what it has lost."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis import cubes, wording
from sweep.common.errors import StoreError
from sweep.common.status import Status
from sweep.cube import catalogue
from sweep.numerics.floats import Array

ABSENT = -1
"""The status of a cell that was masked, or that none of the combined cubes had."""
UNKNOWN_REASON = "unknown: the cube has lost this reason"
_UNKNOWN_CODE = -1
"""No checksum is negative."""
_FIELDS = ("value", "low", "high", "status", "reason")


class Recovery:
    """The attributes count first. What they lack comes from the model, and else is named in `losses`."""

    def __init__(self, cube: xr.Dataset, metric: str) -> None:
        self._cube, self._metric = _along_estimator(cube), metric
        self._model = catalogue.model_of(metric, cube.attrs.get("model"))
        self._known = (
            next((m for m in self._model.metrics if m.name == metric), None) if self._model else None
        )
        self.losses: list[str] = []
        self.roles = self._roles()
        self.data = self._fields()

    def _roles(self) -> dict[str, str]:
        names = cubes.estimators(self._cube)
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise StoreError(
                f"The cube has the estimator `{twice[0]}` more than once. Keep one, with "
                '`drop_duplicates("estimator")`, or give them different names.'
            )
        roles = cubes.recorded_roles(self._cube)
        if set(names) - roles.keys():
            roles = catalogue.known_roles(self._model) | roles
        for name in names:
            if name not in roles:
                roles[name] = self._role_by_cells(name, has_exact="exact" in map(roles.get, names))
                self.losses.append(
                    f"The cube does not record the role of `{name}`. By its cells it is taken as "
                    f"{'an ' * (roles[name] == 'approximation')}{roles[name]}."
                )
        return {name: roles[name] for name in names}

    def _role_by_cells(self, name: str, has_exact: bool) -> str:
        """Only samples have a budget, and approximations have no limits."""

        def has(field: str) -> bool:
            array = self._cube.get(f"{self._metric}_{field}")
            return array is not None and bool(array.where(self._cube["estimator"] == name).notnull().any())

        return "sampled" if has("budget") else "exact" if not has_exact and has("high") else "approximation"

    def _fields(self) -> xr.Dataset:
        cube, metric = self._cube, self._metric
        names = {key: metric if key == "value" else f"{metric}_{key}" for key in _FIELDS}
        kept = cube[[name for name in names.values() if name in cube]]
        if taken := {*_FIELDS, "source"} & {*kept.coords, *kept.dims}:
            raise StoreError(f"The cube has a coordinate `{min(taken)}`, a name that results use. Rename it.")
        data = kept.rename_vars({name: key for key, name in names.items() if name in kept})
        axes = dict.fromkeys(["estimator", *data["value"].dims, *data.dims])
        (data,) = xr.broadcast(data)
        data = self._without_repeats(data.transpose(*axes))
        limits = {key: data["value"] for key in ("low", "high") if key not in data}
        if limits and set(self.roles.values()) != {"approximation"}:
            lost = wording.listing([f"`{names[key]}`" for key in limits])
            self.losses.append(f"The cube has lost {lost}, so values are taken to have no uncertainty.")
        data = data.assign(limits | {"value": data["value"].assign_attrs(self._description())})
        data["status"] = _mapped(_statuses, "int8", data["status"], data["value"])
        return data.assign_attrs(model=data.attrs.get("model", self._model.name)) if self._model else data

    def _description(self) -> dict[str, Any]:
        known = {key: getattr(self._known, key) for key in ("long_name", "units", "safe_side") if self._known}
        attrs = known | self._cube[self._metric].attrs
        if "safe_side" not in attrs:
            self.losses.append(
                f"`{self._metric}` has lost its attribute `safe_side`, which is taken as above."
            )
        return attrs

    def _without_repeats(self, data: xr.Dataset) -> xr.Dataset:
        """`where` and `concat` copy a metric along a level that it does not depend on. A cell counts once."""
        level = self._model.level if self._model and self._known and not self._known.has_level else None
        if level in cubes.paired(data):
            return data.drop_vars(level)
        if level is None or not data.sizes.get(level):
            return data
        # These skip the copies that are masked, and do not warn where all are.
        least, most = (
            xr.apply_ufunc(
                extreme.reduce,
                data.chunk({level: -1}) if data.chunks else data,
                input_core_dims=[[level]],
                kwargs={"axis": -1},
                dask="parallelized",
                keep_attrs=True,
            )
            for extreme in (np.fmin, np.fmax)
        )
        return most if most.equals(least) else data


def reasons(data: xr.Dataset, metric: str) -> xr.DataArray:
    """Each cell's reason in words, from the `data` of a `Recovery`."""
    known = catalogue.known_reasons(catalogue.model_of(metric, data.attrs.get("model")))
    recorded = {int(code): text for code, text in cubes.json_attribute(data, "reasons").items()}
    codes = data["reason"] if "reason" in data else xr.full_like(data["value"], np.nan, float)
    return _mapped(_texts, object, codes, data["status"], texts=known | recorded | {0: ""})


def _along_estimator(cube: xr.Dataset) -> xr.Dataset:
    dims = cube["estimator"].dims
    if len(dims) > 1:
        raise StoreError("The cube's `estimator` varies along several axes. Combine cubes along `estimator`.")
    if not dims:
        return cube.expand_dims("estimator")
    return cube if "estimator" in dims else cube.swap_dims({dims[0]: "estimator"})


def _mapped(function: Any, dtype: Any, *arrays: xr.DataArray, **options: Any) -> xr.DataArray:
    return xr.apply_ufunc(
        function, *arrays, kwargs=options, dask="parallelized", output_dtypes=[dtype], keep_attrs=True
    )


def _statuses(status: Array, value: Array) -> Array:
    """Masking makes floats of statuses. A run never leaves an `ok` cell without a value, but a mask may."""
    present = cubes.among(status, Status) & ~((status == Status.OK.value) & np.isnan(value))
    return (status if present.all() else np.where(present, status, ABSENT)).astype("int8")


def _texts(codes: Array, status: Array, texts: dict[int, str]) -> Array:
    codes = np.where(np.isnan(codes), np.where(status == Status.OK, 0, _UNKNOWN_CODE), codes)
    # A pending cell can hold what an interrupted run left.
    return cubes.look_up(np.where(status > Status.PENDING, codes, 0), texts, UNKNOWN_REASON)
