"""Adds the law, the metric and the estimator of the architecture page to a copy of the source."""

import re
import shutil
import subprocess
import sys

from tests.support import ENVIRONMENT, ROOT

PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
USE = """
import numpy as np, sweep
from sweep.models.duration_keys import rounded_law

def run(estimators, metric, grid):
    spec = {"model": "slotted", "estimators": estimators, "metrics": [metric], "grid": grid}
    return sweep.run(spec, cluster="none", progress=False)

law, k = rounded_law("triangular", "scale", 1000.5), np.arange(1001.0)  # its kink lies far out
for power in range(3):
    terms = k[:-7] ** power * (1 - k[7:] / 1000.5) ** 2
    np.testing.assert_allclose(law.tail_sum(7, power), terms.sum(), rtol=1e-12)

grid = {"duration": "triangular", "mean_duration": 4, "rho": 0.6, "b": 3}
cube = run(["exact", "simulation"], "overflow", grid)
assert (cube.overflow_status == 1).all()
np.testing.assert_allclose(cube.overflow[1], cube.overflow[0], rtol=0.02)

cube = run(["served"], "throughput", {"duration": "geometric", "p": 0.5, "rho": [0.5, 2], "c": 3})
assert cube.throughput.values.tolist() == [[1.5, 3]]
"""


def test_the_page_shows_all_that_is_needed(tmp_path):
    shutil.copytree(ROOT / "sweep", tmp_path / "sweep", ignore=shutil.ignore_patterns("__pycache__"))
    law, metric, estimator = re.findall(r"```python\n# (\S+)\n(.*?)```", PAGE, re.DOTALL)

    def edit(path, old, new):
        text = (tmp_path / path).read_text(encoding="utf-8")
        assert old in text
        (tmp_path / path).write_text(text.replace(old, new, 1), encoding="utf-8")

    edit(law[0], "\nFAMILIES", f"\n{law[1]}\nFAMILIES")
    edit(law[0], "\nBY_NAME", "\nFAMILIES += (Triangular,)\nBY_NAME")
    edit(metric[0], "\nMETRICS = (\n", f"\nMETRICS = (\n{metric[1]},")
    (tmp_path / estimator[0]).write_text(estimator[1], encoding="utf-8")
    environment = ENVIRONMENT | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", USE], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
