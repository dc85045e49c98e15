"""What an estimator returns."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sweep.status import Status


@dataclass(frozen=True)
class Flag:
    where: ArrayLike
    status: Status
    reason: str


@dataclass(frozen=True)
class Estimate:
    """One metric's values and their limits. A cell is `ok` unless it is flagged; a bare NaN is `failed`.

    The limits are a 95% interval for a sampled value, and the numerical error for an exact one.
    An approximation has none.
    """

    value: ArrayLike = np.nan
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    flags: tuple[Flag, ...] = ()

    def flag(self, where: ArrayLike, status: Status, reason: str) -> Self:
        """Give the cells in `where` a status and a reason. A later flag overrides an earlier one.

        An `unconverged` cell keeps its value and limits. With `Status.OK` the reason is a remark.
        Keep a point's numbers out of `reason`: the cube stores each distinct text once.
        """
        return replace(self, flags=(*self.flags, Flag(where, status, reason)))

    def flag_first(self, where: ArrayLike, status: Status, reason: str) -> Self:
        """As `flag`, but the flags that are there already override this one."""
        return replace(self, flags=(Flag(where, status, reason), *self.flags))
