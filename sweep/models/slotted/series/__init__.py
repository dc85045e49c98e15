"""De Turck et al.'s expansions in q, for geometric sessions at capacity 1."""
