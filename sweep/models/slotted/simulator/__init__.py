"""The slotted simulator: many independent replications, each from a draw of the stationary state.

`past` draws the first backlog and live sessions. `starts` and `emission` turn sessions into packets, and
`queue` serves and tallies them. `finite_buffers` does so for the loss, and `fractional` does all three for
fractional Brownian detail. `summary` reads the tallies.
"""
