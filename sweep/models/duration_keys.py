"""The grid keys of a duration law, which all models share, and the law that they name."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from sweep.laws.durations import Duration, Exponential, unit_duration
from sweep.laws.rounded import Rounded
from sweep.models.parameter import Parameter

SHAPE_KEYS = {"pareto": "alpha", "lomax": "alpha", "weibull": "beta", "lognormal": "sigma"}
SIZE_KEYS = ("p", "scale", "mean_duration")
_LONGEST = 1e15


def duration_parameters(
    *, slotted: bool, prefix: str = "", used_when: Mapping[str, tuple[str, ...]] | None = None
) -> tuple[Parameter, ...]:
    """`duration` and its parameters. A second law in a model takes a `prefix`, and is held fixed."""
    memoryless = "geometric" if slotted else "exponential"
    laws = ("deterministic", "uniform", memoryless, "pareto", "lomax", "weibull", "lognormal")
    units = "slots" if slotted else "mean service times"
    key, size = f"{prefix}duration", f"{prefix}size"
    of = f"{prefix.replace('_', ' ')}session"

    def number(name: str, long_name: str, *for_laws: str) -> Parameter:
        return Parameter(prefix + name, f"{long_name} of {of} durations", used_when={key: for_laws or laws})

    p = replace(number("p", "ratio P[σ > k + 1]/P[σ > k]", memoryless), below=1, one_of=size, wins=True)
    scale = replace(number("scale", "scale"), units=units, above=0, at_most=_LONGEST, one_of=size)
    mean = replace(number("mean_duration", "mean"), units=units, at_most=_LONGEST, one_of=size)
    return (
        Parameter(
            key, f"law of {of} durations", choices=laws, used_when=used_when or {}, single=bool(prefix)
        ),
        replace(number("alpha", "tail index", "pareto", "lomax"), above=1, at_most=1000),
        replace(number("beta", "Weibull shape", "weibull"), at_least=0.05, at_most=1000),
        replace(number("sigma", "log standard deviation", "lognormal"), above=0, at_most=10),
        replace(p, at_least=0) if slotted else replace(p, above=0),
        replace(scale, default=1.0, default_when={key: ("pareto",)}),
        replace(mean, at_least=1) if slotted else replace(mean, above=0),
    )


@lru_cache(maxsize=1 << 16)
def continuous_law(name: str, size_key: str, size: float, shape: float | None = None) -> Duration:
    if size_key == "p":
        return Exponential.from_p(size)
    unit = unit_duration(name, shape)
    return replace(unit, scale=size) if size_key == "scale" else unit.with_mean(size)


@lru_cache(maxsize=1 << 16)
def rounded_law(name: str, size_key: str, size: float, shape: float | None = None) -> Rounded:
    if size_key == "mean_duration":
        return Rounded.with_mean(unit_duration(name, shape), size)
    return Rounded(continuous_law(name, size_key, size, shape))
