"""The slotted model's grid keys and metrics."""

from typing import Any

from numpy.typing import ArrayLike

from sweep.laws.families import BY_NAME
from sweep.laws.starts import STARTS
from sweep.models import regimes
from sweep.models.duration_keys import SHAPES, SIZE_KEYS, duration_parameters
from sweep.models.estimator import Rule
from sweep.models.model import Model
from sweep.models.parameter import Coordinates, Parameter
from sweep.models.points import LOAD_BELOW_ONE
from sweep.models.slotted.metrics import METRICS
from sweep.models.slotted.points import SlottedPoints
from sweep.numerics.floats import snap

_MARKOV = {"detail": ("markov",)}
_FBM = {"detail": ("fbm",)}

PARAMETERS = (
    *duration_parameters(slotted=True),
    Parameter("arrivals", "law of session starts", default="poisson", choices=tuple(STARTS)),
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


def _mean_in_reach(prefix: str) -> tuple[str, Rule]:
    key = f"{prefix}mean_duration"

    def holds(points: SlottedPoints) -> ArrayLike:
        if key not in points.numbers:
            return True
        return BY_NAME[points.choices[f"{prefix}duration"]].can_round_to(points.numbers[key])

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


def _is_long_range(at: Coordinates) -> Any:
    """Whether durations have an infinite variance, or a session's own emission has a long memory."""
    found = regimes.has_infinite_variance(at)
    if "hurst" in at:
        found = found | ((at["hurst"] > 0.5) & (at.get("detail", "fbm") == "fbm"))
    if "inner_alpha" in at:
        found = found | ((at["inner_alpha"] <= 2) & (at.get("detail", "nested") == "nested"))
    return found


MODEL = Model(
    name="slotted",
    summary="sessions emit packets into a link in discrete time",
    parameters=PARAMETERS,
    metrics=METRICS,
    points=SlottedPoints,
    stability=LOAD_BELOW_ONE,
    regimes=(
        regimes.LOAD,
        regimes.by_dependence(_is_long_range),
        regimes.by_level("b", "buffer"),
        regimes.by_sessions(lambda at: at["rho"] * at["n"] * at["c"] / at["q"]),
    ),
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
    load_keys=(*SHAPES, *SIZE_KEYS, "rate", "q", "c"),
    per_source=("b", "c"),
)
