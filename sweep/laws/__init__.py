"""Plain probability: durations, session starts, session detail and service times."""
