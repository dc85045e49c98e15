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


def assert_true_advice(data, metric="overflow"):
    """Works out every row again from `where`, with plain xarray. The reference is `exact`."""
    advice, data = data.sweep.advice(metric), data.compute()
    value, status = data[metric], data[f"{metric}_status"]
    ratio = (value / value.sel(estimator="exact")).drop_sel(estimator="exact")
    judged = (status == Status.OK).sel(estimator="exact", drop=True)
    stable, times = (status != Status.UNSTABLE).all("estimator"), xr.zeros_like(judged, int)
    for row in advice.to_dict("records"):
        where = row["where"]
        times.loc[where] += 1
        assert (row["judged"], row["cells"]) == (judged.sel(where).sum(), stable.sel(where).sum())
        ratios = {str(x.estimator.values): x.values[judged.sel(where).values] for x in ratio.sel(where)}
        worst = {k: np.abs(np.log(x)).max() for k, x in ratios.items() if x.size and not np.isnan(x).any()}
        doubts = ((status == Status.UNCONVERGED) & judged).sel(where)
        doubts = {name: int(doubts.sel(estimator=name).sum()) for name in worst}
        worst = {name: x for name, x in worst.items() if doubts[name] <= row["judged"] / 50}
        sure = [name for name in worst if not doubts[name]]
        close = [name for name in sure if np.abs(ratios[name] - 1).max() <= 0.1]
        assert row["use"] == min(close or worst, key=worst.get, default="")
        assert row["cautious"] == min((k for k in sure if ratios[k].min() >= 1), key=worst.get, default="")
        assert (row["within"], row["unconverged"]) == (bool(close), doubts.get(row["use"], 0))
        if row["use"]:
            assert (row["lowest"], row["highest"]) == (ratios[row["use"]].min(), ratios[row["use"]].max())
    assert len(advice) <= 10
    assert (times == 1).all()
    return advice


def design(count=64):
    """Paired loads, tail indices and sources, crossed with b. `light` is close below a load of 0.5."""
    rng = np.random.default_rng(0)
    keys = {
        "rho": rng.uniform(0.1, 0.9, count),
        "alpha": rng.uniform(1, 2, count),
        "n": np.arange(count) % 2 + 1,
    }
    light = np.where(keys["rho"] < 0.5, 1.05, 0.2)[:, None]
    data = cube(
        {"point": np.arange(count), "b": [1.0, 10]}, {"exact": 1, "light": light, "heavy": 1.25 - light / 4.2}
    )
    keys["link"] = np.array([f"Link{at}" for at in range(count)])
    return data.assign_coords({name: ("point", values) for name, values in keys.items()})
