"""The exact queue for geometric sessions: (live sessions, backlog) is a Markov chain of M/G/1 type.

`traffic` and `truncation` make the session count finite, `g_matrix` finds the first passages downward,
`ladder_heights` turns those into moments and tails, `refine` measures the error, and `solver` reports.
"""

from sweep.models.slotted.chain.solver import seconds, solve

__all__ = ["seconds", "solve"]
