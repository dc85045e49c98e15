"""Values from the papers' tables and from independent solvers. Each case names its source."""

import json

import numpy as np
import pytest

from tests.support import ROOT, estimate

CASES = json.loads((ROOT / "tests/data/reference.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES, ids=["{group}-{estimator}-{metric}".format(**case) for case in CASES])
def test_the_product_agrees(case):
    cube = estimate(case["estimator"], case["metric"], case["grid"], case["model"])
    np.testing.assert_allclose(
        cube[case["metric"]], case["values"], rtol=case["rtol"], atol=case.get("atol", 0)
    )
