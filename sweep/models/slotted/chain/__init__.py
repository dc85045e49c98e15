"""The exact queue for geometric sessions: (live sessions, backlog) is a Markov chain of M/G/1 type.

`traffic` and `truncation` make the session count finite, `g_matrix` finds the first passages downward,
`ladder_heights` turns those into moments and tails, `refine` measures the error, and `solver` reports.
`finite_buffer` solves the chain with a largest backlog, and `losses` reports its loss.
"""

from sweep.models.slotted.chain.losses import DEFAULT_BUDGET, loss
from sweep.models.slotted.chain.solver import loss_seconds, reaches, reaches_loss, seconds, solve

__all__ = ["DEFAULT_BUDGET", "loss", "loss_seconds", "reaches", "reaches_loss", "seconds", "solve"]
