"""The finished pieces of long experiments, kept until their results are stored."""

import hashlib
import io
import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.cube.location import PRIVATE, Location
from sweep.models.estimator import Experiment, Sampler
from sweep.numerics.floats import Floats

_SECONDS_WORTH_KEEPING = 2.0
"""A shorter experiment is redone about as fast as its files are written."""


@dataclass(frozen=True)
class Checkpoint:
    """One experiment's. Without a folder it keeps nothing."""

    folder: Location | None = None

    def load(self) -> dict[int, Floats]:
        """Tallies by piece."""
        tallies: dict[int, Floats] = {}
        if self.folder:
            for name in self.folder.names():
                with suppress(ValueError, EOFError):  # a piece that cannot be read is sampled again
                    first = int(name.removesuffix(".npy"))
                    tallies.update(enumerate(np.load(io.BytesIO((self.folder / name).read() or b"")), first))
        return tallies

    def save(self, first: int, tallies: Floats) -> None:
        if self.folder:
            buffer = io.BytesIO()
            np.save(buffer, tallies)
            (self.folder / f"{first}.npy").write(buffer.getvalue())

    def remove(self) -> None:
        if self.folder:
            self.folder.remove()


class Checkpoints:
    def __init__(self, store: Location | None) -> None:
        self._folder = store / PRIVATE / "pieces" if store else None

    def of(self, sampler: Sampler, experiment: Experiment[Any], seconds: float) -> Checkpoint:
        if not self._folder or seconds < _SECONDS_WORTH_KEEPING:
            return Checkpoint()
        what = [sampler.version, experiment.seed, experiment.levels.tolist(), experiment.metrics]
        return Checkpoint(self._folder / hashlib.sha256(json.dumps(what).encode()).hexdigest()[:32])

    def clear(self) -> None:
        if self._folder:
            self._folder.remove()

    def tidy(self) -> None:
        if self._folder:
            self._folder.remove_if_empty()
