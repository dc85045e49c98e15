"""The grid keys and metrics of the model with several classes.

Class 1 is described as in the packet model, and the others relative to it. So one axis of `n` or
`mean_duration` moves all classes together, and time is in class 1's mean service times.
"""

from dataclasses import replace

from sweep.models import regimes
from sweep.models.classes.points import DISCIPLINES, WAITS, ClassesPoints
from sweep.models.duration_keys import duration_parameters
from sweep.models.estimator import Rule
from sweep.models.model import Model
from sweep.models.parameter import Metric, Parameter
from sweep.models.points import LOAD_BELOW_ONE

_TIME = "mean service times of class 1"
_LEAST_RATIO = 1e-6
"""Scales further apart would leave the chain fewer than six digits."""


def _ratio(stem: str, what: str, k: int) -> Parameter:
    long_name = f"{what} of class {k} over that of class 1"
    return Parameter(f"{stem}_{k}", long_name, default=1.0, at_least=_LEAST_RATIO, at_most=1 / _LEAST_RATIO)


PARAMETERS = (
    *(key if key.units == "1" else replace(key, units=_TIME) for key in duration_parameters(slotted=False)),
    Parameter("discipline", "order of service", default="priority", choices=tuple(DISCIPLINES)),
    Parameter("rho", "load of all classes together", above=0),
    Parameter("n", "mean number of live sessions of class 1", default=1.0, at_least=1e-6, at_most=1e9),
    _ratio("load_ratio", "load", 2),
    replace(_ratio("load_ratio", "load", 3), default=0.0, at_least=0),
    *(_ratio("n_ratio", "mean number of live sessions", k) for k in (2, 3)),
    *(_ratio("duration_ratio", "mean session duration", k) for k in (2, 3)),
    *(_ratio("service_time", "mean service time", k) for k in (2, 3)),
)

_NONE_OR_SOME = Rule(
    f"a load_ratio_3 of 0, for two classes, or of at least {_LEAST_RATIO:g}",
    lambda points: ~points.has_third | (points.numbers["load_ratio_3"] >= _LEAST_RATIO),
)

MODEL = Model(
    name="classes",
    summary="two or three classes of sessions share a server, by priority or in turns",
    parameters=PARAMETERS,
    metrics=tuple(
        Metric(name, f"mean wait of class {k} before service", _TIME) for k, name in enumerate(WAITS, 1)
    ),
    points=ClassesPoints,
    stability=LOAD_BELOW_ONE,
    regimes=(
        regimes.LOAD,
        regimes.by_dependence(),
        # A third class may have no load.
        regimes.by_sessions(
            lambda at: at["n"] * (1 + at["n_ratio_2"] + at["n_ratio_3"] * (at["load_ratio_3"] > 0))
        ),
    ),
    default_metrics=WAITS,
    constraints=(("load_ratio_3", _NONE_OR_SOME),),
)
