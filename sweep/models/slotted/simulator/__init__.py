"""The slotted simulator: many independent replications, each from a draw of the stationary state.

`stages` plans the past, and `history` draws the first backlog and live sessions from it. `starts` and
`emission` turn sessions into packets, and `queue` serves and tallies them. `summary` reads the tallies.
"""
