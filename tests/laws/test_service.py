import numpy as np
import pytest
from scipy import integrate, linalg

from sweep.laws.service import Service

SCVS = [0.01, 0.25, 0.3, 1 / 3, 0.4999, 0.75, 1, 1.0001, 4, 1000]


@pytest.mark.parametrize("scv", [0, 1e-9, *SCVS, 1e6])
def test_mean_is_one_and_variance_is_scv(scv):
    service = Service(scv)
    assert service.moment(1) == pytest.approx(1, rel=1e-13, abs=0)
    assert service.moment(2) == pytest.approx(1 + scv, rel=1e-13, abs=0)
    assert all(branch.weight > 0 for branch in service.branches)


@pytest.mark.parametrize("scv", SCVS)
def test_tail_and_excess_agree_with_the_phase_type_form(scv):
    service = Service(scv)
    start, generator = service.phase_type()
    assert start.size == service.phases
    for t in (0, 0.4, 1.5):
        left = start @ linalg.expm(generator * t)
        assert service.tail(t) == pytest.approx(left.sum(), rel=1e-9, abs=0)
        assert service.excess(t) == pytest.approx(np.linalg.solve(-generator.T, left).sum(), rel=1e-9, abs=0)


def test_deterministic_excess_is_the_integral_of_the_tail():
    service = Service(0)
    assert service.excess(0.25) == pytest.approx(
        integrate.quad(service.tail, 0.25, 2, points=[1])[0], rel=1e-6, abs=0
    )
