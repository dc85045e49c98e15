"""The simulator of the packet model."""
