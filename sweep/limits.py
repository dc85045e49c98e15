"""The most that one spec may ask for. Each is checked before anything large is allocated."""

MAX_AXIS_LENGTH = 2_000_000
MAX_CELLS = 10**11
MAX_CELLS_IN_MEMORY = 10**8
MAX_BUDGET = 10**13
MIN_BUDGET = 100
MAX_SPEC_BYTES = 50_000_000
