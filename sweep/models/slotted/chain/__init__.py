"""The exact queue for geometric sessions: (live sessions, backlog) is a Markov chain of M/G/1 type.

`traffic` and `cut` make the session count finite, `descent` and `newton` find the first passages downward,
`ladder` and `tail` turn those into moments and tails, `refine` measures the error, and `solver` reports.
"""

from sweep.models.slotted.chain.cost import seconds
from sweep.models.slotted.chain.solver import solve

__all__ = ["seconds", "solve"]
