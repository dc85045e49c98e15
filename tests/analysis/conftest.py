import sys
from types import SimpleNamespace

import pytest

from sweep.cli import main


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs a command in this process, in an empty folder, on a store or on a cube that stands for one."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def run(name, store, *arguments):
        if hasattr(store, "attrs"):
            cube, store = store, "cube.zarr"
            monkeypatch.setattr("sweep.cube.read.open_cube", lambda _: cube)
        monkeypatch.setattr(sys, "argv", ["sweep", name, str(store), *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run
