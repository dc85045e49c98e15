"""Imports run one way."""

import ast

import pytest

from tests.support import ROOT

STORAGE_AND_CLUSTERS = {"dask", "distributed", "xarray", "zarr"}
MAY_IMPORT = {
    "laws": set(),
    "models": {"laws"},
    "formulas": {"models"},
    "spec": {"formulas", "models"},
    "cube": {"spec", "models", "xarray", "zarr"},
    "engine": {"cube", "spec", "formulas", "models", "dask", "distributed", "xarray"},
    "analysis": {"cube", "dask", "xarray"},
    "sizing": {"engine", "cube", "spec", "models", "xarray"},
}


def imports(layer):
    for path in (ROOT / "sweep" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    used = {module.removeprefix("sweep.").partition(".")[0] for module in imports(layer)}
    assert used & {*MAY_IMPORT, *STORAGE_AND_CLUSTERS, "cli"} <= {layer, *MAY_IMPORT[layer]}


@pytest.mark.parametrize("layer", ["spec", "cube", "engine", "formulas"])
def test_the_machinery_knows_no_queueing(layer):
    models = tuple(f"sweep.models.{path.parent.name}." for path in ROOT.glob("sweep/models/*/model.py"))
    assert [module for module in imports(layer) if module.startswith(models)] == []
