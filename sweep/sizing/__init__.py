"""Sizing a link for a target overflow: Duffield's design procedure (section 5.2)."""

from sweep.sizing.procedure import size
from sweep.sizing.result import Sizing

__all__ = ["Sizing", "size"]
