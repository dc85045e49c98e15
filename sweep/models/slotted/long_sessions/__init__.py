"""Importance sampling under heavy tails: a mixture over windows and their numbers of long sessions.

`lattice` holds the durations, `bounds` weighs the components, `design` picks the windows, `paths` samples.
"""
