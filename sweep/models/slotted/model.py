"""The slotted model's grid keys and metrics."""

from numpy.typing import ArrayLike

from sweep.models.duration_keys import SHAPE_KEYS, SIZE_KEYS, duration_parameters
from sweep.models.estimator import Rule
from sweep.models.model import Model
from sweep.models.parameter import Metric, Parameter
from sweep.models.slotted.points import SlottedPoints
from sweep.numeric import is_integer, snap

_MARKOV = {"detail": ("markov",)}
_FBM = {"detail": ("fbm",)}

PARAMETERS = (
    *duration_parameters(slotted=True),
    Parameter(
        "arrivals", "law of session starts", default="poisson", choices=("poisson", "bernoulli", "geometric")
    ),
    Parameter(
        "detail",
        "what a session emits",
        default="bernoulli",
        choices=("bernoulli", "markov", "fbm", "nested"),
    ),
    Parameter("burst", "mean on period", "slots", at_least=1, used_when=_MARKOV),
    Parameter("hurst", "Hurst parameter of a session's emission", above=0, below=1, used_when=_FBM),
    Parameter("variance", "variance of a session's emission in a slot", "packets^2", above=0, used_when=_FBM),
    *duration_parameters(slotted=True, prefix="inner_", used_when={"detail": ("nested",)}),
    Parameter("rho", "load", above=0, one_of="load"),
    Parameter("rate", "session starts per source", "1/slot", above=0, one_of="load"),
    Parameter("q", "mean emission of a live session", "packets/slot", default=1.0, above=0),
    Parameter("n", "number of sources", default=1, integer=True, at_least=1, at_most=1e9),
    Parameter("c", "capacity per source", "packets/slot", default=1.0, above=0, at_most=1e9),
    Parameter("b", "buffer level per source", "packets", at_least=0, at_most=1e15),
)

METRICS = (
    Metric("overflow", "overflow probability P[Q > n·b]", has_level=True),
    Metric("decay_rate", "decay rate −ln(overflow)/n", has_level=True, safe_side="below"),
    Metric("time_scale", "most likely time to overflow", "slots", has_level=True),
    Metric("backlog_mean", "mean backlog after service", "packets"),
    Metric("backlog_var", "variance of the backlog after service", "packets^2"),
    Metric("content_mean", "mean content before service", "packets"),
    Metric("content_var", "variance of the content before service", "packets^2"),
    Metric("delay_mean", "mean packet delay", "slots"),
    Metric("delay_var", "variance of the packet delay", "slots^2"),
)


def _mean_in_reach(prefix: str) -> tuple[str, Rule]:
    key = f"{prefix}mean_duration"

    def holds(points: SlottedPoints) -> ArrayLike:
        if key not in points.numbers:
            return True
        law, mean = points.choices[f"{prefix}duration"], points.numbers[key]
        return is_integer(mean) if law == "deterministic" else law not in SHAPE_KEYS or mean > 1

    return key, Rule(
        "a mean that the rounded law can have: whole if deterministic, above 1 if unbounded", holds
    )


def _one_packet_at_most(points: SlottedPoints) -> ArrayLike:
    return points.detail in ("fbm", "nested") or points.q <= 1


def _off_period_of_a_slot(points: SlottedPoints) -> ArrayLike:
    if points.detail != "markov":
        return True
    return (points.q == 1) | (snap(points.numbers["burst"] * (1 - points.q) / points.q) >= 1)


def _one_start_at_most(points: SlottedPoints) -> ArrayLike:
    return points.arrivals != "bernoulli" or snap(points.rate) <= 1


MODEL = Model(
    name="slotted",
    summary="sessions emit packets into a link in discrete time",
    parameters=PARAMETERS,
    metrics=METRICS,
    points=SlottedPoints,
    level="b",
    default_metrics=("backlog_mean",),
    default_level_metrics=("overflow",),
    constraints=(
        _mean_in_reach(""),
        _mean_in_reach("inner_"),
        ("q", Rule("q ≤ 1, since a session emits at most one packet in a slot", _one_packet_at_most)),
        ("detail", Rule("burst ≥ q/(1 − q), so that off periods last a slot or more", _off_period_of_a_slot)),
        ("arrivals", Rule("a rate of at most 1 for Bernoulli starts", _one_start_at_most)),
    ),
    load_keys=(*SHAPE_KEYS.values(), *SIZE_KEYS, "rate", "q", "c"),
    per_source=("b", "c"),
)
