"""The exact queue for geometric sessions: (live sessions, backlog) is a Markov chain of M/G/1 type.

`traffic` and `cut` make the chain finite in the sessions, `descent` solves for its first passages
downward, `ladder` and `far_tail` turn those into moments and tails, and `solve` measures the error.
"""
