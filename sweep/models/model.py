"""A model: its parameters, its metrics, and the estimators in its `estimators` package."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module

from sweep.models.estimator import Estimator, Rule
from sweep.models.parameter import Metric, Parameter, Regime
from sweep.models.points import Points


@dataclass(frozen=True)
class Model:
    name: str
    """Also the name of its package."""
    summary: str
    parameters: tuple[Parameter, ...]
    """In the order of a cube's dimensions, with `duration` first and the level last."""
    metrics: tuple[Metric, ...]
    points: type[Points]
    default_metrics: tuple[str, ...]
    """For a spec that names no metrics and gives no level."""
    stability: Rule
    """Where it fails, a cell is `unstable`, unless its metric is defined at any load."""
    regimes: tuple[Regime, ...] = ()
    level: str | None = None
    """The key that a solver or sampler takes all at once."""
    default_level_metrics: tuple[str, ...] = ()
    """For a spec that names no metrics and gives a level."""
    constraints: tuple[tuple[str, Rule], ...] = ()
    """What a point needs to make sense at all, in the order of checking, each with the key to blame."""
    load_keys: tuple[str, ...] = ()
    """What `rho` depends on in a grid that does not give it."""
    per_source: tuple[str, ...] = ()
    """Keys whose capital letter is the papers' total over n sources, and so ambiguous unless n is 1."""

    def parameter(self, name: str) -> Parameter:
        return next(parameter for parameter in self.parameters if parameter.name == name)

    def metric(self, name: str) -> Metric:
        return next(metric for metric in self.metrics if metric.name == name)

    def uses(self, name: str, choices: Mapping[str, str]) -> bool:
        """Whether points with these choices depend on a key. A choice may itself be unused."""
        needs = self.parameter(name).used_when
        return all(choices.get(key) in words and self.uses(key, choices) for key, words in needs.items())

    @cached_property
    def estimators(self) -> dict[str, Estimator]:
        """By name: references first, then approximations."""
        package = import_module(f"sweep.models.{self.name}.estimators")
        modules = [
            import_module(f"{package.__name__}.{m.name}") for m in pkgutil.iter_modules(package.__path__)
        ]
        found = [estimator for module in modules for estimator in module.ESTIMATORS]
        found.sort(key=lambda estimator: ("exact", "sampled", "approximation").index(estimator.role))
        return {estimator.name: estimator for estimator in found}
