"""`sweep trace`"""

from typing import Annotated, Any

import typer

from sweep.cli.commands.size import to_json


def _option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(f"--{name}", metavar=metavar, help=help, show_default=False)


def trace(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A flow log or a packet trace, perhaps gzipped.")
    ],
    delay: Annotated[str, _option("delay", "TIME", "The buffer, as the time to empty it, such as 100ms.")],
    overflow: Annotated[str | None, _option("overflow", "P", "A target overflow, such as 1e-2.")] = None,
    loss: Annotated[str | None, _option("loss", "P", "A target loss instead.")] = None,
    capacity: Annotated[str | None, _option("capacity", "RATE", "A link to evaluate instead.")] = None,
    growth: Annotated[str, _option("growth", "FACTOR", "Let the model answer for so much traffic.")] = "1",
    slot: Annotated[str | None, _option("slot", "TIME", "By default a tenth of the delay.")] = None,
    start: Annotated[str | None, _option("start", "COLUMN", "A name or number; t:ms adds a unit.")] = None,
    duration: Annotated[str | None, _option("duration", "COLUMN", "Or one time for all rows.")] = None,
    end: Annotated[str | None, _option("end", "COLUMN", "In place of a duration.")] = None,
    bytes: Annotated[str | None, _option("bytes", "COLUMN", "sent+received adds two columns.")] = None,
    where: Annotated[
        list[str] | None, _option("where", "COLUMN=VALUE", "Only these rows. Repeat it.")
    ] = None,
    from_: Annotated[
        str | None, _option("from", "WHEN", "A date, or a time since the first start. 0s keeps all.")
    ] = None,
    to: Annotated[str | None, _option("to", "WHEN", "The same, for the end.")] = None,
    dates: Annotated[str | None, _option("dates", "dmy|mdy", "How to read 01/02/2024.")] = None,
    decimal: Annotated[str | None, _option("decimal", "point|comma", "How to read 1,234.")] = None,
    spec: Annotated[str | None, _option("spec", "OUT.toml", "Write the fitted model as a spec.")] = None,
    plot: Annotated[str | None, _option("plot", "OUT.png", "Draw the traffic, fit and overflow.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Size a link for real traffic, by a replay and by a fitted model.

    It recognises nfdump, Zeek, Argus, SiLK, AWS VPC flow logs, CICFlowMeter, Wireshark's CSV, pcap, pcapng,
    two columns of time and bytes, and tables with plain column names.

    \b
    sweep trace flows.csv --delay 100ms --overflow 1e-2
    sweep trace flows.csv --delay 100ms --capacity 30Mbit/s
    """
    options = {name: value for name, value in locals().items() if name not in ("file", "as_json")}
    from sweep.traces import trace

    result = trace(file, **options)
    print(to_json(result) if as_json else result)
