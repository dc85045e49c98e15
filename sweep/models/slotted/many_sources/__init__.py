"""Duffield's many-sources asymptotics, and the rare-event sampling that they steer."""
