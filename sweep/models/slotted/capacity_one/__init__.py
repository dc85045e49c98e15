"""The exact queue at capacity 1, with Poisson starts, q = 1 and any law of durations."""

from sweep.models.slotted.capacity_one.solver import applies, seconds, solve

__all__ = ["applies", "seconds", "solve"]
