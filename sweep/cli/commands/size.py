"""`sweep size`"""

import dataclasses
import json
import math
from typing import Annotated, Any

import typer

from sweep.common.errors import SpecError


def size(
    traffic: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="The slotted model's grid keys. `delay`, in slots, may stand for `b`.",
            show_default=False,
        ),
    ],
    overflow: Annotated[
        str, typer.Option("--overflow", metavar="P", help="The target, such as 1e-9.", show_default=False)
    ],
    estimator: Annotated[
        str, typer.Option("--estimator", "-e", metavar="NAME", help="Any that gives the overflow.")
    ] = "large_deviation",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Size a link for a target overflow.

    Leave out one of n, the buffer (b or delay) and the load (rho or rate): that is what is solved for.

    \b
    sweep size duration=lomax alpha=1.5 mean_duration=60 rho=0.72 c=0.5 delay=8 --overflow 1e-9
    """
    keys = _read_pairs(traffic)
    from sweep.sizing import size

    sizing = size(keys, overflow, estimator=estimator)
    print(json.dumps(dataclasses.asdict(sizing, dict_factory=_without_nan), indent=2) if as_json else sizing)


def _read_pairs(pairs: list[str]) -> dict[str, str]:
    keys = {}
    for pair in pairs:
        key, equals, value = pair.partition("=")
        if not (key and equals and value):
            raise SpecError(f"`{pair}` is not KEY=VALUE. Write it like rho=0.7, with no spaces.")
        if key in keys:
            raise SpecError(f"`{key}` is given twice. Keep one.")
        keys[key] = value
    return keys


def _without_nan(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: None if isinstance(value, float) and math.isnan(value) else value for key, value in fields}
