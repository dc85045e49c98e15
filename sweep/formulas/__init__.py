"""The user's own formulas: how they are marked, versioned, sent to workers and called."""
