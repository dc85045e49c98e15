"""The workflows reproduce Tsoukatos and Makowski (1999). Their simulations are left out, to save time."""

import math
import tomllib

import numpy as np
import pytest
from scipy import special

from sweep.common.status import Status
from tests.support import ROOT, run_here

# By table: where it lies in the cube, the paper's approximation, and its simulation with the half-width in %.
TABLES = {
    1: (
        {"b": 0},
        [1.0500e-2, 4.1778e-2, 9.3500e-2, 0.16533, 0.25694, 0.36800, 0.49817, 0.64711, 0.81450],
        [1.0469e-2, 4.1668e-2, 9.3020e-2, 0.16442, 0.25533, 0.36607, 0.49601, 0.64488, 0.81264],
        [0.2, 0.3, 0.2, 0.2, 0.2, 0.1, 0.1, 0.1, 0.1],
    ),
    2: (
        {"b": 4},
        [9.0718e-5, 9.4753e-4, 5.9952e-3, 1.4415e-2, 3.9894e-2, 9.5777e-2, 0.19757, 0.36379, 0.61902],
        [1.1271e-4, 1.3444e-3, 6.1736e-3, 1.9246e-2, 4.7745e-2, 0.10292, 0.20035, 0.36093, 0.61407],
        [1.7, 1.7, 0.9, 0.6, 0.5, 0.4, 0.3, 0.3, 0.3],
    ),
    3: (
        {"rho": 0.2, "b": [0, 2, 5, 8, 10]},
        [4.5333e-2, 1.1399e-2, 9.7380e-4, 2.4379e-4, 1.0186e-4],
        [4.4907e-2, 1.1747e-2, 1.4543e-3, 1.9456e-4, 5.1620e-5],
        [0.2, 0.5, 1.4, 3.7, 7.0],
    ),
    4: (
        {"rho": 0.8, "b": [0, 10, 20, 30, 40, 50]},
        [0.66133, 0.19161, 5.8057e-2, 1.9406e-2, 6.5188e-3, 2.1897e-3],
        [0.65489, 0.20086, 6.3303e-2, 1.9964e-2, 6.2827e-3, 1.9703e-3],
        [0.1, 0.4, 0.9, 1.7, 3.1, 5.6],
    ),
}


def overflow(name, **grid):
    spec = tomllib.loads((ROOT / "workflows" / f"tsoukatos_{name}.toml").read_text(encoding="utf-8"))
    spec.pop("simulation", None)
    spec["estimators"] = [estimator for estimator in spec["estimators"] if estimator != "simulation"]
    spec["grid"] |= grid
    cube = run_here(spec)
    assert (cube.overflow_status == Status.OK).all()
    return cube.overflow


@pytest.mark.parametrize("number", TABLES)
def test_tables(number):
    where, approximation, simulation, percent = TABLES[number]
    table = overflow("tables_1_2" if number < 3 else "tables_3_4").sel(where)
    assert table.sel(estimator="interpolation_2").values == pytest.approx(approximation, rel=5e-5, abs=0)
    assert np.all(100 * np.abs(table.sel(estimator="exact").values / simulation - 1) <= percent)


def test_the_exact_column_of_table_1():
    printed = [1.0478e-2, 4.1622e-2, 9.3042e-2, 0.16441, 0.25545, 0.36594, 0.49573, 0.64470, 0.81279]
    assert overflow("tables_1_2").sel(estimator="exact", b=0).values == pytest.approx(
        printed, rel=5e-5, abs=0
    )


def test_figure_1_follows_the_printed_formula():
    curves = overflow("figure_1").sel(estimator="interpolation_2")
    rho, x = curves.rho, (1 - curves.rho) * curves.b
    printed = rho**2 / 2 * (1 - rho) * 1.8**2 * 0.8 ** (2 * x) + rho**3 * np.exp(-2 * x / 9)
    assert curves.values == pytest.approx(printed.values, rel=1e-12, abs=0)


def test_figures_2_and_3_show_a_close_approximation():
    curves = overflow("figures_2_3", b=[10, 100, 10_000])
    error = abs(curves.sel(estimator="mittag_leffler") / curves.sel(estimator="exact") - 1)
    assert error.max() < 0.2
    assert error.sel(b=10_000).max() < 0.01


def light_traffic_constant(alpha, level):
    """K(b) = E[Γ(N + 1 − α)/Γ(N)] / ((α − 1) E[σ]^α), where N sessions first add up to more than b."""
    pmf = -np.diff(np.arange(level + 1.0).clip(1) ** -alpha, prepend=1)
    total, law = 0.0, np.eye(level + 1)[0]
    for count in range(1, level + 2):
        law, before = np.convolve(law, pmf)[: level + 1], law
        total += (before.sum() - law.sum()) * math.exp(math.lgamma(count + 1 - alpha) - math.lgamma(count))
    return total / ((alpha - 1) * (1 + special.zeta(alpha)) ** alpha)


@pytest.mark.parametrize("alpha", [1.2, 1.5, 1.7])
def test_conjecture_21_holds_with_a_constant_in_closed_form(alpha):
    exact = overflow("conjecture", alpha=alpha, rho=1e-10).sel(estimator="exact")
    constants = [light_traffic_constant(alpha, int(level)) for level in exact.b]
    assert exact.values / 1e-10**alpha == pytest.approx(constants, rel=10 * 1e-10 ** (2 - alpha), abs=0)
