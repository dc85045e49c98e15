"""Read a trace, replay it, fit the model, and set the two answers side by side."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sweep.analysis.output import replacing
from sweep.common.errors import SpecError
from sweep.sizing.progress import Progress
from sweep.traces import cautions
from sweep.traces.binning import bin_rows
from sweep.traces.fields import doubtful_date
from sweep.traces.fit import FEWEST_SLOTS, fit_sessions
from sweep.traces.model import Model
from sweep.traces.replay import Replay
from sweep.traces.request import Request, read_request
from sweep.traces.result import Answer, ModelAnswer, TraceSizing
from sweep.traces.rows import Rows
from sweep.traces.tables import open_table


def trace(
    source: str | os.PathLike[str] | pd.DataFrame,
    delay: str,
    overflow: float | str | None = None,
    *,
    loss: float | str | None = None,
    capacity: str | None = None,
    growth: float | str = 1,
    slot: str | None = None,
    start: str | None = None,
    duration: str | None = None,
    end: str | None = None,
    bytes: str | None = None,
    where: Mapping[str, Any] | Sequence[str] | str | None = None,
    from_: str | None = None,
    to: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    spec: str | Path | None = None,
    plot: str | Path | None = None,
    progress: bool = True,
) -> TraceSizing:
    """The capacity that real traffic needs, or how a given link does, by a replay and by a fitted model.

    Parameters
    ----------
    source : path or DataFrame
        A flow log or a packet trace, which may be gzipped.
    delay : str
        The buffer, as the time in which the link empties it, such as "100ms".
    overflow, loss : float, optional
        A target. Give one of these, or `capacity`.
    capacity : str, optional
        A link to evaluate, such as "30Mbit/s".
    growth : float
        The model answers for so many times the traffic.
    slot : str, optional
        The replay's step. By default a tenth of the delay.
    start, duration, end, bytes : str, optional
        Columns, where they are not recognised: a name or a number, "a+b" for a sum, "a:ms" with a unit.
    where : dict or list of str, optional
        Keeps the rows in which each column has its value: `{"proto": "tcp"}` or `["proto=tcp"]`.
    from_, to : str, optional
        The window: dates, or times since the first start. `from_="0s"` keeps a flow log's incomplete start.
    dates : {"dmy", "mdy"}, optional
        How to read a date such as 01/02/2024.
    decimal : {"point", "comma"}, optional
        How to read a number such as 1,234.
    spec, plot : path, optional
        Where to write the fitted model as a spec, and a picture.
    progress : bool
        Show on standard error what is being done, once it takes more than a few seconds.

    Returns
    -------
    TraceSizing
        With `replay` and `model`, what was read, and notes on how far to trust it. It prints as a report.

    Raises
    ------
    SpecError
        For a mistake, or a file that is unreadable or ambiguous.

    Examples
    --------
    >>> import pandas as pd, sweep
    >>> flows = pd.DataFrame({"start": [0.0, 0.5], "duration": [1.0, 0.1], "bytes": [125_000, 50_000]})
    >>> answer = sweep.trace(flows, delay="100ms", capacity="2Mbit/s")
    >>> answer.rows, answer.replay.overflow, round(answer.replay.loss, 3)
    (2, 0.13, 0.071)
    """
    request = read_request(source, locals())
    with Progress(progress) as shown:
        shown.doing = "Reading the trace"
        rows = Rows(open_table(source), request.reading)
        if any(moment and moment.is_date for moment in (request.since, request.until)):
            if not rows.columns.dated:
                raise SpecError(
                    f"{rows.table.name} has no dates. Give --from and --to as times, such as 90s."
                )
            if rows.columns.doubtful_day:
                raise doubtful_date(rows.columns.doubtful_day)
        result, replay, model = _answer(request, rows, shown)
        name = Path(rows.table.file.name).name if rows.table.file else "a DataFrame"
        if spec is not None:
            if model is None:
                raise SpecError(
                    f"There is no model to write: a fit takes {FEWEST_SLOTS} slots or more, and traffic that "
                    "varies. Give a shorter --slot, or leave out --spec."
                )
            known = result.model.capacity_bps
            text = model.spec(
                name, request.growth * result.replay.capacity_bps if math.isnan(known) else known
            )
            with replacing(spec) as scratch:
                scratch.write_text(text, encoding="utf-8")
        if plot is not None:
            from sweep.traces.picture import draw  # matplotlib is slow to import

            shown.doing = "Drawing"
            draw(plot, name, result, replay, model)
    return result


def _answer(request: Request, rows: Rows, progress: Progress) -> tuple[TraceSizing, Replay, Model | None]:
    traffic = bin_rows(rows, request.slot, request.since, request.until)
    progress.doing = "Replaying"
    replay, capacity = Replay(traffic.arrivals, traffic.slot, request.delay), request.capacity
    if math.isnan(capacity):
        capacity = replay.capacity_for(request.metric, request.target)
    seen = replay.at(capacity)
    replayed = Answer(capacity, seen.overflow, seen.loss)
    notes = [*cautions.on_the_reading(rows, traffic), *cautions.on_the_replay(request, replay, replayed)]
    progress.doing = "Fitting and solving the model"
    fit = fit_sessions(traffic.arrivals)
    model = Model(fit, replay, request.growth) if fit else None
    modelled = model.answer(request.metric, request.target, request.capacity) if model else ModelAnswer()
    result = TraceSizing(
        format=rows.columns.format,
        columns=rows.columns.taken,
        rows=traffic.rows,
        skipped=rows.skipped()
        | ({"outside the time that is read": traffic.outside} if traffic.outside else {}),
        seconds=traffic.seconds,
        bytes=traffic.bytes,
        traffic_bps=8 * traffic.bytes / (traffic.arrivals.size * traffic.slot),
        slots=traffic.arrivals.size,
        slot_seconds=traffic.slot,
        delay_seconds=request.delay,
        metric=request.metric,
        target=request.target,
        growth=request.growth,
        replay=replayed,
        model=modelled,
        notes=(*notes, *cautions.on_the_model(request, model, replayed, modelled)),
    )
    return result, replay, model
