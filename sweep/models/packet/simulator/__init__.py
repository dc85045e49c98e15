"""The simulator of the packet model. Only `cost` is free of numba."""
