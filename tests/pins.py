"""A few results of every estimator, pinned beside its version.

A stored cell is kept while its estimator's version stays, so results and versions must move together.
After changing both, run `python -m tests.pins [MODEL/ESTIMATOR …]`. It refuses a change of just one.
"""

import json
import sys

import numpy as np

from sweep.common.status import Status
from sweep.models import get_model, model_names
from sweep.models.estimator import Experiment, Sampler
from sweep.models.screening import Screening
from sweep.spec.load import load_spec
from tests.support import ROOT, run_here

FILE = ROOT / "tests/data/pinned_results.json"
ROUND_OFF = {"exact": 1e-7, "sampled": 1e-8, "approximation": 1e-7}
"""Relative. Processors differ in their vector instructions, and a solver's stopping rule magnifies that."""

NESTED = {"detail": "nested", "inner_duration": "geometric", "inner_p": 0.5}
GRIDS = {
    "slotted": {
        "short": {"duration": "geometric", "p": 0.6, "rho": 0.3, "q": 0.9, "b": [0, 4]},
        "thinned": {"duration": "geometric", "p": 0.8, "rho": 0.7, "q": 0.4, "b": [1]},
        "sources": {"duration": "geometric", "p": 0.5, "rho": 0.8, "n": 3, "arrivals": "bernoulli", "b": [1]},
        "long": {"duration": "geometric", "mean_duration": 1e3, "rho": 0.2, "q": 0.25, "b": [1]},
        "pareto": {"duration": "pareto", "alpha": 1.5, "rho": 0.8, "b": [2, 300]},
        "lomax": {"duration": "lomax", "alpha": 3.5, "scale": 5, "rho": 0.7, "n": 20, "b": [0.5]},
        "weibull": {"duration": "weibull", "beta": 0.6, "scale": 2, "rho": 0.4, "b": [3, 600]},
        "third": {"duration": "geometric", "p": 0.5, "rho": 1 / 3, "b": [2, 2000]},
        "uniform": {"duration": "uniform", "scale": 5, "rho": 0.6, "b": [2.5]},
        "slow": {
            "duration": "pareto",
            "alpha": 3.5,
            "rho": 0.7,
            "c": 0.25,
            "arrivals": "geometric",
            "b": [2],
        },
        "markov": {"duration": "lognormal", "sigma": 1, "scale": 3, "rho": 0.6, "b": [2]}
        | {"q": 0.5, "detail": "markov", "burst": 4, "c": 2.5},
        "nested": {"duration": "deterministic", "scale": 6, "rho": 0.6, "q": 0.5, "b": [2]} | NESTED,
        "fbm": {"duration": "pareto", "alpha": 1.7, "rho": 0.5, "b": [2]}
        | {"detail": "fbm", "hurst": 0.7, "variance": 1},
    },
    "packet": {
        "exponential": {"duration": "exponential", "mean_duration": 10, "rho": 0.6, "n": 2, "t": [1, 400]},
        "far": {"duration": "exponential", "mean_duration": 1, "rho": 0.3, "n": 2, "t": [600, 1e4]},
        "long": {"duration": "exponential", "mean_duration": 1e4, "rho": 0.2, "n": 1, "t": [1]},
        "capped": {"duration": "exponential", "mean_duration": 5, "rho": 0.5, "n": 3, "t": [1]}
        | {"max_sessions": 4, "scv": 0.5},
        "pareto": {
            "duration": "pareto",
            "alpha": 2.5,
            "mean_duration": 20,
            "rho": 0.4,
            "n": 5,
            "scv": 3,
            "t": [2],
        },
        "silent": {"duration": "uniform", "mean_duration": 1, "rho": 0.5, "n": 30, "scv": 0, "t": [2]},
    },
    "classes": {
        "two": {"duration": "exponential", "mean_duration": 20, "rho": 0.5, "n": 5},
        "long": {"duration": "exponential", "mean_duration": 1e4, "rho": 0.2, "n": 1},
        "three": {"duration": "lomax", "alpha": 3, "mean_duration": 5, "rho": 0.5, "n": 3}
        | {"load_ratio_3": 1, "discipline": "custom", "service_time_2": 2},
    },
}
DEEP = {"deep": {"duration": "geometric", "mean_duration": 100, "rho": 0.5, "q": 0.1, "b": [300]}}
OWN_GRIDS = {
    "slotted/importance_sampling": {
        "narrow": {"duration": "pareto", "alpha": 2.5, "rho": 0.5, "c": 0.01, "b": [100]}
    },
    "slotted/level_crossing": DEEP,
    "slotted/scaled_overflow": DEEP,
}
"""Corners that only one estimator treats apart."""
BUDGETS = {"slots": 300_000, "packets": 100_000, "paths per level": 2000}
LARGE_BUDGETS = (10**7, 10**12)
"""Too slow to run. But their number of pieces fixes the random streams, and follows the cost constants."""

ESTIMATORS = {
    f"{model}/{name}": estimator
    for model in model_names()
    for name, estimator in get_model(model).estimators.items()
}


def results(key):
    """For each grid and metric at which the estimator applies: statuses, values, and a sampler's limits."""
    (model, name), estimator = key.split("/"), ESTIMATORS[key]
    sampled, found = isinstance(estimator, Sampler), {}
    for label, grid in (GRIDS[model] | OWN_GRIDS.get(key, {})).items():
        points = _points(model, grid)
        screening = Screening(get_model(model), points)
        metrics = [metric for metric in estimator.metrics if screening.screen(estimator, metric)[0].all()]
        if not metrics:
            continue
        levels = get_model(model).level
        if not any(get_model(model).metric(metric).has_level for metric in metrics):
            grid = {k: v for k, v in grid.items() if k != levels}
        spec = {"model": model, "estimators": [name], "metrics": metrics, "grid": grid, "seed": 1}
        cube = run_here(spec | ({name: {"budget": BUDGETS[estimator.unit]}} if sampled else {}))
        for metric in metrics:
            status = cube[f"{metric}_status"].values.ravel()
            found[f"{label} {metric}_status"] = status.tolist()
            for variable in (metric, f"{metric}_low", f"{metric}_high") if sampled else (metric,):
                # What a solver could not converge is round-off.
                kept = np.where(sampled | (status == Status.OK), cube[variable].values.ravel(), np.nan)
                found[f"{label} {variable}"] = [float(f"{value:.11g}") for value in kept]
        if sampled:
            experiments = (Experiment(points.point(0), np.ones(1), (), budget, 0) for budget in LARGE_BUDGETS)
            found[f"{label} pieces"] = [estimator.pieces(experiment) for experiment in experiments]
    return found


def _points(model, grid):
    (loaded,) = load_spec({"model": model, "grid": grid}).grids
    return loaded.points(next(loaded.blocks()))


def moved(key, pinned, found):
    """The names of the pinned results that are now different."""
    rtol = ROUND_OFF[ESTIMATORS[key].role]

    def same(name):
        # A lower limit is the estimate less a margin, so it has the round-off of the estimate.
        size = np.fmax(np.abs(pinned[name]), pinned[name.removesuffix("_low")])
        atol = rtol * np.where(np.isfinite(size), size, 0)
        return np.allclose(found[name], pinned[name], rtol=0, atol=atol, equal_nan=True)

    return [name for name in pinned if name not in found or not same(name)]


def load():
    return json.loads(FILE.read_text(encoding="utf-8"))


def main():
    old, lines = load() if FILE.exists() else {}, []
    for key, estimator in ESTIMATORS.items():
        found = results(key) if key in sys.argv[1:] or not sys.argv[1:] or key not in old else None
        if found is None:
            lines.append(f"{json.dumps(key)}: {json.dumps(old[key])}")
            continue
        if key in old:
            changed, renamed = (
                moved(key, old[key]["results"], found),
                estimator.version != old[key]["version"],
            )
            if changed and not renamed:
                sys.exit(f"{key} needs a new version, since these changed: {', '.join(changed)}")
            if renamed and not changed and found.keys() == old[key]["results"].keys():
                sys.exit(f"{key} has a new version and the same results. Add a grid that shows the change.")
            found |= {} if changed else old[key]["results"]
        lines.append(f"{json.dumps(key)}: {json.dumps({'version': estimator.version, 'results': found})}")
    FILE.write_text("{\n" + ",\n\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    main()
