"""The stable cells that have no reference, and what would give them one."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from sweep.analysis.comparison import Comparison
from sweep.common.status import Status
from sweep.cube import catalogue
from sweep.numerics.floats import Bools

_EXAMPLES = 64
"""Cells at which the model is asked who applies. Each may cost it a law's moments."""


class Gaps:
    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self._seen: Counter[tuple[str, Status]] = Counter()
        self._examples: list[dict[str, Any]] = []

    def add(self, block: Comparison, unjudged: Bools) -> None:
        """A reference of zero is no gap that a run could fill."""
        open_cells = np.flatnonzero(unjudged & (block.reference["source"].values.ravel() < 0))
        if not open_cells.size:
            return
        for name in block.candidates:
            status = block.data["status"].sel(estimator=name).values.ravel()[open_cells]
            self._seen.update((name, code) for code in Status if (status == code).any())
        chosen = _spread(open_cells)
        columns = {
            str(name): x.variable.set_dims(block.sizes).values.flat[chosen].tolist()
            for name, x in block.data.coords.items()
            if "estimator" not in x.dims
        }
        cells = [{name: column[at] for name, column in columns.items()} for at in range(len(chosen))]
        self._examples = _spread(self._examples + cells)

    def remedies(self) -> list[str]:
        """What to do, each as an order without its full stop. The most promising comes first."""
        part = self._comparison
        if not self._examples:
            return []
        had = {code: [name for name, seen in self._seen if seen == code] for code in Status}
        if had[Status.PENDING]:
            return ["finish the run with `sweep run`, on a spec that asks for those cells"]
        found = ["run again with --retry-failed"] * bool(had[Status.FAILED])
        model = catalogue.model_of(part.metric, part.data.attrs.get("model"))
        for name, everywhere in catalogue.references_at(model, part.metric, self._examples).items():
            if name not in part.candidates:
                found.append(
                    f"take `{name}` as the reference"
                    if name in part.roles
                    else f"add `{name}` to the estimators"
                )
                if everywhere and catalogue.known_roles(model)[name] == "exact":
                    return found
        short = dict.fromkeys(had[Status.UNCONVERGED] + had[Status.OK])
        helps = partial(catalogue.budget_may_help, model, part.metric, cells=self._examples)
        sampled = " or ".join(f"`{name}`" for name in short if part.roles[name] == "sampled" and helps(name))
        return found + [f"raise the budget of {sampled}"] * bool(sampled)


def _spread(items: Any) -> list[Any]:
    return [items[at] for at in np.linspace(0, len(items) - 1, min(len(items), _EXAMPLES)).astype(int)]
