"""`sweep size`"""

import dataclasses
import json
import math
from typing import Annotated, Any

import typer

from sweep.common.errors import SpecError
from sweep.common.units import has_unit


def size(
    traffic: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="In units: capacity, traffic or rho, buffer or delay, flow_rate, packet, and the duration "
            "law's keys. In slots: the slotted model's grid keys, where `delay` may stand for `b`.",
            show_default=False,
        ),
    ],
    overflow: Annotated[
        str | None, typer.Option("--overflow", metavar="P", help="A target overflow, such as 1e-9.")
    ] = None,
    loss: Annotated[str | None, typer.Option("--loss", metavar="P", help="A target loss instead.")] = None,
    estimator: Annotated[
        str | None,
        typer.Option(
            "--estimator",
            "-e",
            metavar="NAME",
            help=(
                "By default scaled_overflow for a loss, else level_crossing in units and large_deviation "
                "in slots."
            ),
        ),
    ] = None,
    check: Annotated[
        str,
        typer.Option("--check", metavar="TIME", help="The time limit of the check in units. 0s skips it."),
    ] = "20s",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Size a link for a target overflow or loss, or evaluate one.

    In units, leave out one of the capacity, the traffic and the buffer: that is what is solved for. With none
    left out, the link is evaluated. In slots, leave out one of n, the buffer and the load.

    \b
    sweep size traffic=700Mbit/s flow_rate=10Mbit/s buffer=1.5MB \\
        duration=pareto alpha=1.5 mean_duration=4s --loss 1e-6
    sweep size duration=lomax alpha=1.5 mean_duration=60 rho=0.72 c=0.5 delay=8 --overflow 1e-9
    """
    keys = _read_pairs(traffic)
    from sweep.sizing import size

    sizing = size(keys, overflow, loss=loss, estimator=estimator, check=check)
    print(to_json(sizing) if as_json else sizing)


def to_json(result: Any) -> str:
    return json.dumps(dataclasses.asdict(result, dict_factory=_without_nan), indent=2)


def _read_pairs(pairs: list[str]) -> dict[str, str]:
    keys: dict[str, str] = {}
    key = ""
    for pair in pairs:
        if key and keys[key][-1].isdigit() and has_unit(f"1{pair}") and pair[0].isalpha() and "=" not in pair:
            keys[key] += f" {pair}"  # the shell has split `capacity=1 Gbps`
            continue
        key, equals, value = pair.partition("=")
        if not (key and equals and value):
            raise SpecError(f"`{pair}` is not KEY=VALUE. Write it like rho=0.7, with no spaces.")
        if key in keys:
            raise SpecError(f"`{key}` is given twice. Keep one.")
        keys[key] = value
    return keys


def _without_nan(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    return {key: None if isinstance(value, float) and math.isnan(value) else value for key, value in fields}
