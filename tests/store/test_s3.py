"""A store on S3, against a mock on loopback."""

import socket
import subprocess
import sys
import time
import urllib.request

import pytest
import xarray as xr

import sweep
from sweep.cube.lease import Lease
from sweep.cube.location import locate
from tests.cluster.probe import Probe, cli, until
from tests.support import assert_same_cube, run_here

s3fs = pytest.importorskip("s3fs")
pytest.importorskip("moto")

GRID = {"duration": "geometric", "p": 0.5, "rho": [0.3, 0.7], "b": [1, 4]}
SPEC = {"model": "slotted", "estimators": ["interpolation"], "grid": GRID}


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    endpoint, no_file = f"http://127.0.0.1:{port}", str(tmp_path_factory.mktemp("aws") / "none")
    line = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": no_file,
        "AWS_SHARED_CREDENTIALS_FILE": no_file,
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch, subprocess.Popen(line, stderr=subprocess.DEVNULL) as server:
        try:
            patch.delenv("AWS_PROFILE", raising=False)
            for name, value in settings.items():
                patch.setenv(name, value)
            wait_for(endpoint, server)
            files = s3fs.S3FileSystem(use_listings_cache=False)
            files.mkdir("results")
            yield files
        finally:
            server.terminate()


def wait_for(endpoint, server):
    while True:
        assert server.poll() is None
        try:
            return urllib.request.urlopen(endpoint, timeout=30).close()
        except OSError:
            time.sleep(0.1)


def test_a_cube_is_made_grown_and_replaced(s3):
    store = "s3://results/my cube.zarr"
    s3.pipe_file("results/my cube.zarr2/other", b"a neighbour")
    assert_same_cube(run_here(SPEC, store), run_here(SPEC))
    assert xr.open_zarr(store).overflow.sel(rho=0.3, b=1) > 0
    more = SPEC | {"grid": GRID | {"duration": ["geometric"], "rho": [0.1, 0.3, 0.7, 1.5]}}
    assert_same_cube(run_here(more, store), run_here(more))
    assert locate(store).names() == ["geometric", "zarr.json"]
    with pytest.raises(sweep.StoreError, match="`seed` is 0"):
        run_here(SPEC | {"seed": 1}, store)
    assert_same_cube(run_here(SPEC | {"seed": 1}, store, overwrite=True), run_here(SPEC))
    assert s3.cat_file("results/my cube.zarr2/other") == b"a neighbour"


def test_a_second_writer_is_refused(s3):
    with Lease(locate("s3://results/busy.zarr")), pytest.raises(sweep.StoreError, match="is being written"):
        run_here(SPEC, "s3://results/busy.zarr")


def test_missing_and_foreign_stores(s3):
    s3.pipe_file("results/photos/cat.jpg", b"")
    with pytest.raises(sweep.StoreError, match="is not a sweep cube"):
        run_here(SPEC, "s3://results/photos", overwrite=True)
    with pytest.raises(sweep.StoreError, match="There is no cube"):
        sweep.open("s3://results/nothing.zarr")
    with pytest.raises(sweep.StoreError, match="bucket does not exist"):
        run_here(SPEC, "s3://no-such-bucket/cube.zarr")


def test_submit_status_and_cancel(s3, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    probe = Probe(tmp_path)
    probe.store = "s3://results/submitted.zarr"
    cli("submit", probe.spec, "--out", probe.store, "--cluster", "none")
    try:
        until(lambda: probe.count() == 4)
        assert (
            "Running" in (told := cli("status", probe.store)) and str(tmp_path / "outputs" / "logs") in told
        )
    finally:
        assert "Stopped" in cli("cancel", probe.store)
    assert "was cancelled" in cli("status", probe.store) and probe.count() == 4
