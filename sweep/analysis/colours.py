"""The colours of pictures and of the report."""

import colorsys
import zlib

import numpy as np

from sweep.analysis import measures
from sweep.numerics.floats import Floats

# Cynthia Brewer's RdBu (colorbrewer2.org), from too low to too high.
DIVERGING = (
    *("#053061", "#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f7f7f7"),
    *("#fddbc7", "#f4a582", "#d6604d", "#b2182b", "#67001f"),
)
# By name, so that an estimator keeps its colour in every cube. Those that are most often seen together have
# the palette of Okabe and Ito, which colour-blind readers can tell apart. A family (taylor_K) has one entry.
_ESTIMATORS = {
    "interpolation": "#0072b2",
    "heavy_traffic": "#d55e00",
    "light_traffic": "#56b4e9",
    "interpolation_2": "#009e73",
    "large_deviation": "#e69f00",
    "mittag_leffler": "#cc79a7",
    "large_buffer": "#332288",
    "large_buffer_bound": "#a99bf5",
    "taylor": "#999933",
    "pade": "#882255",
    "taylor_heavy": "#7a4a12",
    "level_crossing": "#ee2266",
    "benes_bound": "#0b5228",
    "bahadur_rao": "#a92fd0",
    "gaussian": "#e3d23c",
    "scaled_overflow": "#22d3c5",
    "poisson": "#7bd24b",
    "palm_published": "#ffa58f",
    "gm1": "#005f66",
    "gap_asymptote": "#a80000",
    "cobham": "#4d5dff",
    "embedded_chain": "#c49a6c",
    "exact": "#000000",
    "simulation": "#555555",
    "importance_sampling": "#8a8a8a",
}
# Lengths of strokes and gaps, in widths of the line. They tell curves apart where colours do not.
_DASHES = ((), (5, 1.5), (1.2, 1.2), (5, 1.2, 1.2, 1.2), (2.5, 2.5), (8, 1.5), (4, 1.2, 1.2, 1.2, 1.2, 1.2))
NO_VALUE, UNCONVERGED, BROKEN, HATCH = "#c4c4c4", "#6e6e6e", "#111111", "#858585"

TICKS = ("÷1000", "÷10", "÷2", "−10%", "−1%", "0", "+1%", "+10%", "×2", "×10", "×1000")
_KNOTS = np.log10([1e-3, 0.1, 0.5, 0.9, 0.99, 1, 1.01, 1.1, 2, 10, 1e3])


def shade(estimate: Floats, reference: Floats) -> Floats:
    """From −1 to 1, with `TICKS` evenly spaced: one fixed scale shows both a percent and decades."""
    return np.interp(measures.log10(estimate, reference), _KNOTS, np.linspace(-1, 1, len(TICKS)))


def of(estimator: str) -> str:
    """It depends on the name alone. A family's members are shades of one colour, and others get a hue."""
    if estimator in _ESTIMATORS:
        return _ESTIMATORS[estimator]
    family, _, order = estimator.rpartition("_")
    if family in _ESTIMATORS and order.isdecimal():
        hue, light, saturation = colorsys.rgb_to_hls(
            *(x / 255 for x in bytes.fromhex(_ESTIMATORS[family][1:]))
        )
        light += 0.02 * (int(order) * 7 % 17) - 0.1  # neighbouring orders lie far apart
    else:
        code = _checksum(estimator)
        hue, light, saturation = code % 360 / 360, 0.3 + 0.1 * (code // 360 % 4), 0.7
    return "#" + bytes(round(255 * x) for x in colorsys.hls_to_rgb(hue, light, saturation)).hex()


def dashes(estimator: str) -> tuple[float, ...]:
    place = list(_ESTIMATORS).index(estimator) if estimator in _ESTIMATORS else _checksum(estimator)
    return _DASHES[place % len(_DASHES)]


def ink_on(colour: str) -> str:
    return "white" if np.dot(list(bytes.fromhex(colour[1:])), [0.3, 0.59, 0.11]) < 128 else "black"


def _checksum(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))
