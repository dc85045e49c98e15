"""The exact queue at a capacity of 1 or 1/m, with q = 1 and any laws of starts and durations."""

from sweep.models.slotted.capacity_one.solver import applies, reaches, seconds, solve

__all__ = ["applies", "reaches", "seconds", "solve"]
