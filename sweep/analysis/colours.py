"""The colours of pictures and of the report. All can be told apart with the common colour blindnesses."""

import numpy as np

from sweep.analysis import measures
from sweep.numerics.floats import Floats

# Cynthia Brewer's RdBu (colorbrewer2.org), from too low to too high.
DIVERGING = (
    *("#053061", "#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f7f7f7"),
    *("#fddbc7", "#f4a582", "#d6604d", "#b2182b", "#67001f"),
)
# The palette of Okabe and Ito without its pale yellow, and then Paul Tol's muted one.
DISTINCT = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"),
    *("#332288", "#999933", "#882255", "#44aa99", "#ddcc77"),
)
NO_VALUE, BROKEN, HATCH = "#c4c4c4", "#111111", "#858585"

TICKS = ("÷1000", "÷10", "÷2", "−10%", "−1%", "0", "+1%", "+10%", "×2", "×10", "×1000")
_KNOTS = np.log10([1e-3, 0.1, 0.5, 0.9, 0.99, 1, 1.01, 1.1, 2, 10, 1e3])


def shade(estimate: Floats, reference: Floats) -> Floats:
    """From −1 to 1, with `TICKS` evenly spaced: one fixed scale shows both a percent and decades."""
    return np.interp(measures.log10(estimate, reference), _KNOTS, np.linspace(-1, 1, len(TICKS)))


def distinct(position: int) -> str:
    return DISTINCT[position % len(DISTINCT)]
