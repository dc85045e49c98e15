"""The slotted simulator: many independent runs, each from a draw of the stationary state.

`design` sizes the runs and `runs` makes them. A run's `history` gives its first backlog and live sessions;
`starts` and `emission` turn sessions into packets; `queue` serves and tallies them. `summary` reads those.
"""
