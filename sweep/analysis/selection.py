"""Selections, regimes and tolerances as they are typed on the command line."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis import cubes, wording
from sweep.common.errors import SpecError, nearest
from sweep.common.names import parameter_name
from sweep.numerics.floats import Bools, alike, are_near, nearest_short_decimal

_MOST_LISTED = 14
"""Values of an axis that fit on a line."""


def names(texts: Sequence[str] | None) -> list[str]:
    """Names, given by repeating an option or with commas."""
    return [name.strip() for text in texts or () for name in text.split(",") if name.strip()]


def tolerance(text: str) -> float:
    try:
        return float(text.strip().removesuffix("%")) / (100 if text.strip().endswith("%") else 1)
    except ValueError:
        raise SpecError(
            f"--tolerance {text}: give a fraction such as 0.1, or a percentage such as 10%."
        ) from None


def pair(text: str | None, option: str, separator: str = ":") -> Any:
    """Two numbers, of which one that is left out is None."""
    if text is None:
        return None
    ends = text.lower().split(separator)
    if len(ends) != 2:
        raise SpecError(f"{option} {text}: give two numbers, as in 4{separator}6.")
    return tuple(_number(end, f"{option} {text}") if end.strip() else None for end in ends)


def regimes(texts: Sequence[str] | None) -> list[Any] | None:
    found: list[Any] = []
    for text in texts or ():
        name, equals, edges = text.partition("=")
        if equals:
            found.append({parameter_name(name): [_number(edge, f"--by {text}") for edge in edges.split(",")]})
        else:
            found.extend(map(parameter_name, names([text])))
    return found or None


def _number(text: str, where: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = np.nan
    if np.isnan(number):
        raise SpecError(f"{where}: `{text}` is not a number. Write numbers as 0.8 or 1e3.")
    return number


def select(cube: cubes.Cube, texts: Sequence[str] | None) -> cubes.Cube:
    """Apply each NAME=VALUE, NAME=A,B or NAME=LOW:HIGH. A law that lacks the parameter is kept whole."""
    laws = {law: cubes.labelled(data) for law, data in cubes.laws(cube).items()}
    for text in texts or ():
        key, equals, wanted = text.partition("=")
        if not equals or not wanted.strip() or key.rstrip().endswith(("<", ">")):
            raise SpecError(
                f"--sel {text}: write it as rho=0.8, rho=0.5,0.8, rho=0.5:0.9 or rho=0.5: (from 0.5 up)."
            )
        name = parameter_name(key)
        if name == "estimator":
            raise SpecError(f"--sel {text}: choose estimators with --estimator {wanted}.")
        if key.strip() in ("B", "C") and any(np.any(data.coords.get("n", 1) != 1) for data in laws.values()):
            raise SpecError(
                f"--sel {text} is ambiguous where n is not 1: in the papers {key.strip()} = n·{name} is the "
                f"total. Write `{name}`, the value per source."
            )
        known = dict.fromkeys(str(c) for data in laws.values() for c in data.coords if c != "estimator")
        cubes.require("parameter", name, known)
        having = [data[name] for data in laws.values() if name in data.coords]
        if any(coordinate.ndim > 1 for coordinate in having):
            axes = wording.listing([str(axis) for axis in max(having, key=np.ndim).dims])
            raise SpecError(
                f"--sel {text}: `{name}` follows from {axes}. Select those, or use --by {name}=EDGES."
            )
        values = np.unique(np.concatenate([np.ravel(coordinate.values).tolist() for coordinate in having]))
        values = values[values == values]  # a paired key may be blank
        chosen = values[
            np.any([_matches(values, item.strip(), name, text) for item in wanted.split(",")], axis=0)
        ]
        laws = {law: kept for law, data in laws.items() if (kept := _keep(data, name, chosen)) is not None}
    if isinstance(cube, xr.DataTree) and cube.children:
        return xr.DataTree.from_dict(
            {"/": xr.Dataset(attrs=cube.attrs), **{"/" if law == "." else law: x for law, x in laws.items()}}
        )
    return next(iter(laws.values()))


def _matches(values: Any, item: str, name: str, text: str) -> Bools:
    where, hint = f"--sel {text}", ""
    if values.dtype.kind not in "iuf":
        found = values == item if item in values else np.char.lower(values.astype(str)) == item.lower()
        hint = f"Did you mean `{near}`? " if (near := nearest(item, map(str, values))) else ""
    elif ":" in item:
        low, _, high = item.partition(":")
        ends = _number(low.strip() or "-inf", where), _number(high.strip() or "inf", where)
        found = (
            ((values >= ends[0]) & (values <= ends[1]))
            | _nearest(values, ends[0])
            | _nearest(values, ends[1])
        )
        found &= ends[0] <= ends[1]
        hint = "The range runs backward. " if ends[0] > ends[1] else ""
    else:
        found = _nearest(values, number := _number(item, where))
        if values.size > _MOST_LISTED and np.isfinite(number):
            hint = f"The nearest is {wording.value(values[np.abs(values - number).argmin()])}. "
    if not found.any():
        words = [wording.value(x) for x in values[:_MOST_LISTED]]
        if values.size > _MOST_LISTED:
            words[-2:] = ["…", f"{wording.value(values[-1])} ({values.size:,} values)"]
        raise SpecError(f"{where}: the cube has no {name} = {item}. {hint}It has {', '.join(words)}.")
    return found


def _nearest(values: Any, number: float) -> Bools:
    """The value that `number` is, or else the one that is printed as it. Laws may differ in its round-off."""
    if np.isinf(number):
        return values == number
    gaps = np.abs(values - number)
    nearest = float(values[gaps.argmin()])
    found = are_near(values, nearest) | (values == nearest)
    found[found] = [alike(value, nearest) for value in values[found].tolist()]
    printed = float(wording.short_value(nearest)) == number
    # A load that follows from other keys is stored with 13 digits.
    return found & (
        printed or alike(nearest, nearest_short_decimal(number)) or nearest == float(f"{number:.13g}")
    )


def _keep(data: xr.Dataset, name: str, chosen: Any) -> xr.Dataset | None:
    if name not in data.coords:
        return data
    found = np.flatnonzero(np.isin(np.ravel(data[name].values).tolist(), chosen))
    if not found.size:
        return None
    if not data[name].ndim:
        return data
    # A slice keeps the chunks of the store, where a list would shuffle them.
    contiguous = found[-1] - found[0] + 1 == found.size
    at = found[0] if found.size == 1 else slice(found[0], found[-1] + 1) if contiguous else found
    return data.isel({data[name].dims[0]: at})


def survey_options(metric: Any, by: Any, limit: str, estimator: Any, reference: Any) -> dict[str, Any]:
    """The arguments of `survey_cube`, from the command line's."""
    named = {"metrics": names(metric), "estimators": names(estimator), "reference": names(reference)}
    return named | {"by": regimes(by), "tolerance": tolerance(limit)}
