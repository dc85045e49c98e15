"""One law's arrays, read and written by blocks, whether they are in memory or in a store."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sweep.cube.cells import Field
from sweep.cube.layout import Layout, block_slices
from sweep.numeric import Array
from sweep.spec.grid import Block


@dataclass(eq=False)
class Group:
    layout: Layout
    arrays: Mapping[str, Any]
    """NumPy or zarr arrays, by variable name."""
    reasons: dict[int, str] = field(default_factory=dict)
    save_attrs: Callable[[dict[str, Any]], None] = lambda attrs: None

    @property
    def attrs(self) -> dict[str, Any]:
        return self.layout.attrs | {"reasons": json.dumps(dict(sorted(self.reasons.items())))}

    def _where(self, estimator: str, block: Block) -> tuple[slice, ...]:
        at = list(self.layout.estimators).index(estimator)
        return (slice(at, at + 1), *block_slices(block))

    def read(self, metric: str, name: Field, estimator: str, block: Block) -> Array:
        """A copy, with a row for each point of the block."""
        chunk = np.array(self.arrays[metric + name.suffix][self._where(estimator, block)])
        return chunk.reshape(-1, self.layout.grid.width(metric))

    def write(self, metric: str, name: Field, estimator: str, block: Block, rows: Array) -> None:
        array = self.arrays[metric + name.suffix]
        shape = (1, *(len(positions) for positions in block), *array.shape[len(block) + 1 :])
        array[self._where(estimator, block)] = rows.reshape(shape)

    def add_reasons(self, reasons: Mapping[int, str]) -> None:
        if reasons.items() - self.reasons.items():
            # Known only once saved, so that a save that is interrupted is tried again.
            self.save_attrs(replace(self, reasons={**self.reasons, **reasons}).attrs)
            self.reasons.update(reasons)
