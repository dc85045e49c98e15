"""Cubes built by hand, so that the right answers are known."""

import json

import numpy as np
import xarray as xr

from sweep.common.status import Status

NAN, INF = np.nan, np.inf
_ROLES = {"exact": "exact", "simulation": "sampled", "importance_sampling": "sampled"}


def cube(axes, estimators, metric="overflow", safe_side="above", title="", **fixed):
    """An estimator is given as its values, or as a dict of `value`, `low`, `high` and `status`.

    Unless a status is given, a value is `ok` and a NaN is `not_applicable`.
    """
    shape = tuple(len(values) for values in axes.values())
    fields = {"": [], "_low": [], "_high": [], "_status": []}
    for given in estimators.values():
        given = given if isinstance(given, dict) else {"value": given}
        value = np.broadcast_to(np.asarray(given["value"], float), shape)
        status = given.get("status", np.where(np.isnan(value), Status.NOT_APPLICABLE, Status.OK))
        fields[""].append(value)
        fields["_low"].append(np.broadcast_to(given.get("low", NAN), shape))
        fields["_high"].append(np.broadcast_to(given.get("high", NAN), shape))
        fields["_status"].append(np.broadcast_to(np.asarray(status, "int8"), shape))
    dims = ("estimator", *axes)
    variables = {metric + suffix: (dims, np.array(rows)) for suffix, rows in fields.items()}
    roles = {name: {"role": _ROLES.get(name, "approximation"), "version": "1"} for name in estimators}
    attrs = {"sweep_format_version": 1, "title": title, "model": "slotted", "seed": 0, "reasons": "{}"}
    coords = {"estimator": list(estimators), "duration": "pareto", **axes, **fixed}
    data = xr.Dataset(variables, coords, attrs | {"estimators": json.dumps(roles)})
    data[f"{metric}_reason"] = xr.zeros_like(data[f"{metric}_status"], "int32")
    data[metric].attrs = {"long_name": f"{metric} probability", "units": "1", "safe_side": safe_side}
    return data


def line(estimators, **options):
    """A cube over b = 0, 1, 2, …"""
    first = next(iter(estimators.values()))
    size = len(first["value"] if isinstance(first, dict) else first)
    return cube({"b": np.arange(size, dtype=float)}, estimators, **options)


def sample(value, half_width, status=Status.OK):
    value = np.asarray(value, float)
    return {"value": value, "low": value - half_width, "high": value + half_width, "status": status}


def surface(title="", names=("heavy", "light"), **fixed):
    """`heavy` errs by 1 − rho, and `light` by −rho·b/100. There is no reference at the largest b."""
    alpha, rho, b = [1.5, 2.5], np.arange(1, 10) / 10, np.array([1.0, 10, 50, 100])
    truth = np.outer(rho, 1 / b)[None] / np.array(alpha)[:, None, None]
    values = (truth * (2 - rho[:, None]), truth * (1 - np.outer(rho, b) / 100))
    estimators = {"exact": np.where(b < 100, truth, NAN), **dict(zip(names, values, strict=True))}
    return cube({"alpha": alpha, "rho": rho, "b": b}, estimators, title=title, **fixed)


def two_laws():
    geometric = surface().isel(alpha=0, drop=True).assign_coords(duration="geometric", p=0.5)
    root = xr.Dataset(attrs={"sweep_format_version": 1, "title": "Two laws", "model": "slotted"})
    root.attrs["spec"] = json.dumps({"grid": {"duration": ["pareto", "geometric"]}})
    return xr.DataTree.from_dict({"/": root, "pareto": surface(), "geometric": geometric})
