"""Sizing a link for a target overflow or loss. In slots, by Duffield's design procedure (section 5.2)."""

from collections.abc import Mapping
from typing import Any

from sweep.common.errors import SpecError
from sweep.sizing.evaluator import CLOSEST
from sweep.sizing.procedure import ASYMPTOTE, size_in_slots
from sweep.sizing.progress import Progress
from sweep.sizing.real_link import size_in_units
from sweep.sizing.real_request import is_in_units, read_real_request
from sweep.sizing.request import read_request
from sweep.sizing.result import Sizing

__all__ = ["Sizing", "size"]


def size(
    traffic: Mapping[str, Any],
    overflow: float | str | None = None,
    *,
    loss: float | str | None = None,
    estimator: str | None = None,
    check: str = "20s",
    progress: bool = True,
) -> Sizing:
    """The capacity, traffic, buffer or number of sources that meets a target, or how a given link does.

    Parameters
    ----------
    traffic : dict
        In units, as strings: `capacity`, `traffic` (or `rho`), `buffer` (or `delay`), `flow_rate`, `packet`
        and the duration law's keys. One of the first three may be left out, and is solved for.
        In slots: the slotted model's grid keys, each with one value, where `delay` may stand for `b`. One of
        `n`, the buffer and the load is left out.
    overflow, loss : float, optional
        The target: one of the two. A link in units with nothing left out needs none.
    estimator : str, optional
        By default `scaled_overflow` for a loss. For an overflow, `level_crossing` in units and
        `large_deviation` in slots.
    check : str
        The time limit for checking a link in units by `exact` or `importance_sampling`. "0s" skips it.
    progress : bool
        Show on standard error what is being done, once it takes more than a few seconds.

    Returns
    -------
    Sizing
        The link, with notes on how far to trust it. It prints as a short report.

    Raises
    ------
    SpecError
        For a mistake, or a target that is out of reach.

    Examples
    --------
    >>> import sweep
    >>> flows = {"flow_rate": "10Mbit/s", "duration": "pareto", "alpha": 1.5, "mean_duration": "4s"}
    >>> link = sweep.size(flows | {"traffic": "700Mbit/s", "buffer": "1.5MB"}, loss=1e-6, check="0s")
    >>> round(link.capacity_bps / 1e9, 1)
    1.0
    >>> traffic = {"duration": "lomax", "alpha": 1.5, "mean_duration": 60, "rho": 0.72, "c": 0.5}
    >>> sweep.size(traffic | {"delay": 8}, overflow=1e-9).n
    422
    """
    if not isinstance(traffic, Mapping):
        raise SpecError(f"The traffic is a dict of a spec's grid keys, not {type(traffic).__name__}.")
    if overflow is not None and loss is not None:
        raise SpecError("There are two targets. Give the overflow or the loss, not both.")
    metric, target = ("overflow", overflow) if loss is None else ("loss", loss)
    in_units = is_in_units(traffic)
    if estimator is None:
        estimator = CLOSEST[metric] if in_units or metric == "loss" else ASYMPTOTE
    with Progress(progress) as shown:
        if in_units:
            return size_in_units(read_real_request(traffic, metric, target, estimator, check), shown)
        request = read_request(traffic, metric, target, estimator)
        shown.doing = f"Searching by {request.estimator.name}"
        return size_in_slots(request)
