"""A model in words, made from the declarations that the code itself runs on."""

import textwrap
from collections.abc import Iterator

from sweep.models.estimator import Estimator, Sampler
from sweep.models.model import Model
from sweep.models.parameter import Metric, Parameter

_NAME_WIDTH = 24
"""The longest name fits."""


def describe(model: Model, width: int) -> str:
    sections = {
        "Grid keys": [(p.name, [_parameter(model, p)]) for p in model.parameters],
        "Metrics": [(metric.name, [_metric(model, metric)]) for metric in model.metrics],
        "Estimators (* in the default set; docs/papers.md has the sources in full)": [
            (name, list(_estimator(e))) for name, e in _families(model).items()
        ],
    }
    lines = [f"Model {model.name}: {model.summary}"]
    for heading, entries in sections.items():
        lines += ["", f"  {heading}"]
        for name, (first, *rest) in entries:
            lines += _wrapped(f"    {name} ", first, width)
            lines += (line for text in rest for line in _wrapped("", text, width))
    return "\n".join(lines)


def _wrapped(label: str, text: str, width: int) -> list[str]:
    indent = " " * (_NAME_WIDTH + 4)
    return textwrap.wrap(
        text, width, initial_indent=label.ljust(len(indent)), subsequent_indent=f"{indent}  "
    )


def _parameter(model: Model, parameter: Parameter) -> str:
    parts = [f"{_with_units(parameter)}: {parameter.allowed}"]
    users = [
        f"{key} = {' or '.join(words)}"
        for key, words in parameter.used_when.items()
        if words != model.parameter(key).choices
    ]
    parts += [f"for {' and '.join(users)}"] if users else []
    if rivals := [p.name for p in model.parameters if p.one_of == parameter.one_of != "" and p != parameter]:
        parts.append(f"in place of {' or '.join(rivals)}")
    if parameter.default is not None:
        default = parameter.default if isinstance(parameter.default, str) else f"{parameter.default:g}"
        parts.append(
            f"default {default}" + "".join(f" for {', '.join(w)}" for w in parameter.default_when.values())
        )
    return "; ".join(parts)


def _metric(model: Model, metric: Metric) -> str:
    return _with_units(metric) + (f"; at each level {model.level}" if metric.has_level else "")


def _with_units(item: Parameter | Metric) -> str:
    return item.long_name if item.units == "1" else f"{item.long_name} [{item.units}]"


def _families(model: Model) -> dict[str, list[Estimator]]:
    families: dict[str, list[Estimator]] = {}
    for estimator in model.estimators.values():
        families.setdefault(estimator.family or estimator.name, []).append(estimator)
    return {
        name + " *" * any(e.by_default or e.fills_gaps for e in family): family
        for name, family in families.items()
    }


def _estimator(family: list[Estimator]) -> Iterator[str]:
    estimator = next((e for e in family if e.by_default), family[-1])
    yield f"{estimator.summary} ({estimator.role})"
    if len(family) > 1:
        default = f"; default {estimator.name}" if estimator.by_default else ""
        yield f"names: {family[0].name} to {family[-1].name}{default}"
    if estimator.fills_gaps:
        yield "in the default set only where `exact` cannot serve the grid"
    if estimator.source:
        yield f"source: {estimator.source}"
    yield f"gives: {', '.join(estimator.metrics)}"
    yield from _needs(estimator)
    if isinstance(estimator, Sampler):
        precision = f", precision {estimator.default_precision:g}" if estimator.default_precision else ""
        yield f"default budget: {estimator.default_budget:,} {estimator.unit}{precision}"


def _needs(estimator: Estimator) -> Iterator[str]:
    """Each condition once, with the metrics that have it. Those of all the metrics come first."""
    metrics_of: dict[str, set[str]] = {}
    for rule in estimator.rules:
        metrics_of.setdefault(rule.needs, set()).update(rule.metrics or estimator.metrics)
    texts_of: dict[tuple[str, ...], list[str]] = {}
    for text, metrics in metrics_of.items():
        texts_of.setdefault(tuple(name for name in estimator.metrics if name in metrics), []).append(text)
    for names, texts in sorted(texts_of.items(), key=lambda item: -len(item[0])):
        some = f" for {', '.join(names)}" if len(names) < len(estimator.metrics) else ""
        yield f"needs{some}: {'; '.join(texts)}"
