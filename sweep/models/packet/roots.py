"""The roots that the queues with independent gaps are solved by."""

from collections.abc import Callable


def rising_root(rising: Callable[[float], float], most: float) -> float:
    """The zero between 0 and `most`, to full relative precision however small it is."""
    from scipy.optimize import brentq  # slow to import

    return float(brentq(rising, 0.0, most, xtol=1e-300, rtol=1e-15, maxiter=2000))
