"""A million paired points of a closed form, beside the same cells as a grid."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import sweep
from benchmarks.harness import best_seconds, print_table

AXES = {"p": np.linspace(0, 0.99, 1000), "rho": np.linspace(0.05, 0.95, 1000)}


def run(tables: dict[str, object], store: Path) -> None:
    spec = {"model": "slotted", "estimators": ["interpolation"], **tables}
    sweep.run(spec, store, "none", overwrite=True, progress=False)


def main() -> None:
    points = pd.MultiIndex.from_product(list(AXES.values()), names=list(AXES)).to_frame(index=False)
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        points.to_csv(folder / "points.csv", index=False)
        for levels in ([10], [0, 1, 2, 5, 10, 20, 50, 100]):
            grid = {"duration": "geometric", "b": levels}
            forms = (
                {"grid": grid | AXES},
                {"grid": grid, "points": points},
                {"grid": grid, "points": folder / "points.csv"},
            )
            seconds = [best_seconds(partial(run, form, folder / f"{i}.zarr")) for i, form in enumerate(forms)]
            values = [sweep.open(folder / f"{i}.zarr").overflow.values.ravel() for i in range(len(forms))]
            np.testing.assert_allclose(values[1:], values[:-1], rtol=1e-12)
            rows.append([len(levels), *(f"{s:.2f} s ({s / seconds[0]:.1f}×)" for s in seconds)])
    print_table("1e6 points into a store", ["levels", "grid", "DataFrame", "CSV file"], rows)


if __name__ == "__main__":
    main()
