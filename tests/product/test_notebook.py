"""A fresh Jupyter kernel, without ipywidgets and without pyplot."""

import base64

import pytest
from jupyter_client import KernelManager

from tests.support import ENVIRONMENT

RUN = """
import sys
sys.modules["ipywidgets"] = None
import sweep

@sweep.formula("overflow")
def mine(rho, b):
    return rho ** (b + 2)

spec = {"model": "slotted", "metrics": ["overflow"], "estimators": ["interpolation"], "formulas": [mine]}
spec["points"] = {"rho": [0.2, 0.5, 0.8], "p": [0.1, 0.5, 0.3]}
cube = sweep.run(spec | {"grid": {"duration": "geometric", "b": [0, 1]}})
"""


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """Runs a cell, and gives each output's kind and content."""
    folder = tmp_path_factory.mktemp("kernel")
    manager = KernelManager(connection_file=str(folder / "kernel.json"), transport="ipc")
    clean = {name: value for name, value in ENVIRONMENT.items() if name != "MPLBACKEND"}
    manager.start_kernel(cwd=folder, env=clean | {"IPYTHONDIR": str(folder)})
    client = manager.client()
    client.start_channels()

    def run(code):
        outputs = []
        reply = client.execute_interactive(code, output_hook=outputs.append, timeout=120)
        assert reply["content"]["status"] == "ok", reply["content"]
        return [
            (x["msg_type"], x["content"]) for x in outputs if x["msg_type"] not in ("status", "execute_input")
        ]

    try:
        client.wait_for_ready(120)
        run.first = run(RUN)
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_a_run_shows_progress_in_place_and_no_warning(cell):
    assert [kind for kind, _ in cell.first if kind != "update_display_data"] == ["display_data"], cell.first
    last = cell.first[-1][1]["data"]
    assert last["text/plain"] == "100%  12 of 12 results"
    assert last["text/html"].startswith('<progress value="1.000">')


def test_a_plot_shows_one_picture(cell):
    for _ in range(2):
        ((kind, content),) = cell('cube.sweep.plot(reference="interpolation")')
        assert kind == "execute_result"
        assert base64.b64decode(content["data"]["image/png"]).startswith(b"\x89PNG")
        cell("import matplotlib.pyplot as plt; plt.close(plt.figure())")  # which starts the inline backend


@pytest.mark.parametrize("code", ["cube.sweep", 'cube.sweep.advice(reference="interpolation")'])
def test_reprs_are_short(cell, code):
    ((_, content),) = cell(code)
    assert len(text := content["data"]["text/plain"]) < 1000
    assert " at 0x" not in text
