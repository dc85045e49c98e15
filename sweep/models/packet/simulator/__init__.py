"""The simulator of the packet model. Importing it loads numba."""
