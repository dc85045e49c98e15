"""`gaussian` and `bahadur_rao`, against each window's own sums."""

import numpy as np
import pytest
from scipy import optimize

from sweep.common.status import Status
from tests.support import estimate

GRID = {"duration": "geometric", "p": 0.8, "rho": 0.6, "q": 0.4, "n": 7, "c": 1.5, "b": [0, 0.7, 30]}
LAGS = np.arange(3000)
DETAILS = [
    ({}, 0.24 * (LAGS == 0)),
    ({"detail": "markov", "burst": 50}, 0.24 * (1 - 1 / 30) ** LAGS),
    ({"detail": "markov", "burst": 1}, 0.24 * (1 - 1 / 0.6) ** LAGS),
    ({"detail": "nested", "inner_duration": "geometric", "inner_p": 0.5}, 0.4 * 0.5**LAGS),
    (
        {"detail": "fbm", "hurst": 0.8, "variance": 2},
        (LAGS + 1) ** 1.6 - 2 * LAGS**1.6 + np.abs(LAGS - 1) ** 1.6,
    ),
]


@pytest.mark.parametrize(("detail", "covariance"), DETAILS, ids=[str(detail) for detail, _ in DETAILS])
def test_gaussian_has_the_variance_of_each_detail(detail, covariance):
    """Slots j apart share a session with the chance p^j."""
    slots = 0.6 * 1.5 / 0.4 * 0.8**LAGS * (0.4**2 + covariance)
    variance = np.cumsum(2 * np.cumsum(slots) - slots[0])
    want = [((b + 1.5 * 0.4 * (LAGS + 1)) ** 2 / (2 * variance)).min() for b in GRID["b"]]
    np.testing.assert_allclose(estimate("gaussian", "decay_rate", GRID | detail).decay_rate, want, rtol=1e-9)


def test_bahadur_rao_for_sessions_of_one_slot():
    """The packets of t slots are Poisson, with the mean ρ·t."""
    rho, n, b = 0.5, 30, 4
    t = min(range(1, 100), key=lambda t: (t + b) * np.log((t + b) / (rho * t)) - (t + b) + rho * t)
    theta = optimize.brentq(lambda x: rho * t * np.exp(x) - t - b, 0, 10)
    exponent = theta * (t + b) - rho * t * np.expm1(theta)
    want = np.exp(-n * exponent) / (theta * np.sqrt(2 * np.pi * n * (t + b)))
    grid = {"duration": "deterministic", "scale": 1, "rho": rho, "q": 0.3, "n": n, "b": b}
    assert estimate("bahadur_rao", "overflow", grid).overflow == pytest.approx(want, rel=1e-6, abs=0)


@pytest.mark.parametrize("estimator", ["bahadur_rao", "gaussian"])
@pytest.mark.parametrize(
    "law", [{"duration": "deterministic"}, {"duration": "lomax", "alpha": 1.05}], ids=str
)
def test_the_decay_rate_is_finite_and_grows_in_the_corners(estimator, law):
    grid = law | {"mean_duration": 50, "rho": [1e-3, 0.999], "q": [1e-3, 1], "n": 10**9, "b": [0, 1, 1e8]}
    cube = estimate(estimator, "decay_rate", grid)
    assert (cube.decay_rate_status == Status.OK).all()
    assert np.isfinite(cube.decay_rate).all()
    assert (cube.decay_rate.diff("b") > 0).all()
