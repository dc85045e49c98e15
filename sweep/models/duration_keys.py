"""The grid keys of a duration law, which all models share, and the law that they name."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache

from sweep.laws.duration import Duration, Shape
from sweep.laws.families import BY_NAME, FAMILIES, Exponential
from sweep.laws.rounded import Rounded
from sweep.models.parameter import Parameter

SHAPES = {family.shape.key: family.shape for family in FAMILIES if family.shape}
SIZE_KEYS = ("p", "scale", "mean_duration")
_LONGEST = 1e15
"""A float still counts such a session's slots exactly."""


def duration_parameters(
    *, slotted: bool, prefix: str = "", used_when: Mapping[str, tuple[str, ...]] | None = None
) -> tuple[Parameter, ...]:
    """`duration` and its parameters. A second law in a model takes a `prefix`, and is held fixed."""
    units = "slots" if slotted else "mean service times"
    key, size = f"{prefix}duration", f"{prefix}size"
    of = f"{prefix.replace('_', ' ')}session"

    def laws(holds: Callable[[type[Duration]], object] = bool) -> tuple[str, ...]:
        return tuple((slotted and family.rounded_name) or family.name for family in filter(holds, FAMILIES))

    def number(name: str, long_name: str, *for_laws: str) -> Parameter:
        return Parameter(prefix + name, f"{long_name} of {of} durations", used_when={key: for_laws or laws()})

    def of_shape(shape: Shape) -> Parameter:
        return replace(number(shape.key, shape.long_name, *laws(lambda f: f.shape == shape)), **shape.bounds)

    memoryless = laws(lambda family: family.memoryless)
    p = replace(number("p", "ratio P[σ > k + 1]/P[σ > k]", *memoryless), below=1, one_of=size, wins=True)
    scale = replace(number("scale", "scale"), units=units, above=0, at_most=_LONGEST, one_of=size)
    mean = replace(number("mean_duration", "mean"), units=units, at_most=_LONGEST, one_of=size)
    return (
        Parameter(
            key, f"law of {of} durations", choices=laws(), used_when=used_when or {}, single=bool(prefix)
        ),
        *map(of_shape, SHAPES.values()),
        replace(p, at_least=0) if slotted else replace(p, above=0),
        replace(scale, default=1.0, default_when={key: laws(lambda family: family.has_default_scale)}),
        replace(mean, at_least=1) if slotted else replace(mean, above=0),
    )


@lru_cache(maxsize=1 << 16)
def continuous_law(name: str, size_key: str, size: float, shape: float | None = None) -> Duration:
    if size_key == "p":
        return Exponential.from_p(size)
    unit = BY_NAME[name](1.0, *([] if shape is None else [shape]))
    return replace(unit, scale=size) if size_key == "scale" else unit.with_mean(size)


@lru_cache(maxsize=1 << 16)
def rounded_law(name: str, size_key: str, size: float, shape: float | None = None) -> Rounded:
    if size_key == "mean_duration":
        return Rounded.with_mean(continuous_law(name, "scale", 1.0, shape), size)
    return Rounded(continuous_law(name, size_key, size, shape))


def other_name(law: str) -> str | None:
    """What models of the other kind, slotted or continuous, call a law, if that differs."""
    family = BY_NAME.get(law)
    return (family.name if law == family.rounded_name else family.rounded_name) if family else None
