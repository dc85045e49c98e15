"""The simulator of several classes: independent runs, with stationary sessions and a warm-up.

`design` sizes the runs and `runs` makes them, by feeding the packet model's arrivals to the `server`.
`unseen` estimates what such runs leave out, and `summary` turns both into intervals.
"""
