"""The packet model's grid keys and metrics. Time is in mean service times."""

import math

from sweep.models import regimes
from sweep.models.duration_keys import duration_parameters
from sweep.models.estimator import Rule
from sweep.models.model import Model
from sweep.models.packet.points import PacketPoints
from sweep.models.parameter import Metric, Parameter
from sweep.models.points import LOAD_BELOW_ONE

_TIME = "mean service times"

PARAMETERS = (
    *duration_parameters(slotted=False),
    Parameter("rho", "load", above=0),
    Parameter("n", "mean number of sessions offered", default=1.0, at_least=1e-9, at_most=1e9),
    Parameter(
        "scv", "squared coefficient of variation of service times", default=1.0, at_least=0, at_most=1e6
    ),
    Parameter(
        "max_sessions", "most sessions live at once", default=math.inf, integer=True, at_least=1, at_most=1e6
    ),
    Parameter("t", "time level", _TIME, at_least=0, at_most=1e15),
)

METRICS = (
    Metric("wait_mean", "mean wait before service", _TIME),
    Metric("wait_tail", "tail P[W > t] of the wait before service", has_level=True, probability=True),
    Metric(
        "queue_tail", "probability that a packet finds more than t packets", has_level=True, probability=True
    ),
    Metric("gap_tail", "probability of no packet within t after a packet", has_level=True, probability=True),
    Metric("void", "probability of no packet in a window of length t", has_level=True, probability=True),
)

MODEL = Model(
    name="packet",
    summary="sessions send Poisson packets to one server in continuous time",
    parameters=PARAMETERS,
    metrics=METRICS,
    points=PacketPoints,
    stability=LOAD_BELOW_ONE,
    regimes=(
        regimes.LOAD,
        regimes.by_dependence(),
        regimes.by_level("t", "level"),
        regimes.by_sessions(lambda at: at["n"]),
    ),
    level="t",
    default_metrics=("wait_mean",),
    default_level_metrics=("wait_tail",),
    constraints=(
        ("scv", Rule("scv = 0 or scv ≥ 1e-9", lambda points: (points.scv == 0) | (points.scv >= 1e-9))),
    ),
)
