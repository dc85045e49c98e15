"""A store on S3, against a mock on loopback."""

import errno
from collections import Counter

import pytest
import xarray as xr

import sweep
from sweep.cube import bucket
from sweep.cube.drivers import drivers
from sweep.cube.lease import Lease
from sweep.cube.location import locate
from tests.engine.clusters.probe import Probe, cli, until
from tests.support import assert_same_cube, run_here

GRID = {"duration": "geometric", "p": 0.5, "rho": [0.3, 0.7], "b": [1, 4]}
SPEC = {"model": "slotted", "estimators": ["interpolation"], "grid": GRID}
MORE = SPEC | {"estimators": ["heavy_traffic", "interpolation"]}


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


def test_an_appended_estimator_leaves_the_old_chunks_where_they_are(s3, monkeypatch):
    store, spec, changed = (
        "s3://results/appended.zarr",
        SPEC | {"grid": GRID | {"duration": ["geometric"]}},
        [],
    )
    run_here(spec, store)
    change = bucket._change
    monkeypatch.setattr(bucket, "_change", lambda *a, **more: changed.append(a[1]) or change(*a, **more))
    spec["estimators"] = ["interpolation", "heavy_traffic"]
    assert_same_cube(run_here(spec, store), run_here(spec))
    assert {key.split("/overflow/c/")[1] for key in changed if "/overflow/c/" in key} == {"1/0/0"}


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


@pytest.fixture
def meddle(s3, monkeypatch):
    """Puts a function before each request that may change an object. If it answers, S3 is not asked."""
    monkeypatch.setattr(bucket, "_PAUSES_BETWEEN_TRIES", (0, 0, 0))
    files = bucket._s3()
    call = files.call_s3

    def install(function):
        def meddled(method, **request):
            answer = function(method, request)
            return call(method, **request) if answer is None else answer

        monkeypatch.setattr(files, "call_s3", meddled)

    return install


@pytest.mark.parametrize("times", [2, 1000])
def test_a_delete_that_only_seems_to_work_is_tried_again_or_raised(meddle, times):
    store, ignored = f"s3://results/stubborn{times}.zarr", Counter()
    run_here(SPEC, store)

    def ignore_some(method, request):
        if method == "delete_object" and request["Key"].startswith(f"stubborn{times}.zarr/overflow/c/0"):
            ignored[request["Key"]] += 1
            return {} if ignored[request["Key"]] <= times else None
        return None

    meddle(ignore_some)
    if times > 2:
        for attempt in (lambda: run_here(MORE, store), lambda: sweep.open(store)):
            with pytest.raises(sweep.StoreError, match="overflow/c/0/0/0 cannot be deleted"):
                attempt()
        meddle(lambda method, request: None)
    assert_same_cube(run_here(MORE, store), run_here(MORE))
    assert min(ignored.values()) > 2


def test_denied_deletes_are_named_and_leave_the_cube_readable(meddle):
    store = "s3://results/denied.zarr"
    old = run_here(SPEC, store)

    def deny(method, request):
        if method.startswith("delete"):
            raise PermissionError(errno.EACCES, "Access Denied")

    meddle(deny)
    for _ in range(2):
        with pytest.raises(sweep.StoreError, match="cannot be deleted: Access Denied"):
            run_here(MORE, store)
    assert_same_cube(sweep.open(store), old)
    assert "No run is writing" in cli("status", store)
    meddle(lambda method, request: None)
    assert_same_cube(run_here(MORE, store), run_here(MORE))
    assert locate(f"{store}/.sweep").names() == []


def test_a_service_without_conditional_requests_is_still_written(meddle):
    from botocore.exceptions import ClientError

    def refuse_conditions(method, request):
        if {"IfMatch", "IfNoneMatch"} & request.keys():
            raise OSError from ClientError({"Error": {"Code": "NotImplemented"}}, method)

    meddle(refuse_conditions)
    assert_same_cube(run_here(SPEC, "s3://results/plain.zarr"), run_here(SPEC))


def test_a_copied_lease_claims_nothing(s3):
    with Lease(locate("s3://results/live.zarr")):
        s3.copy("results/live.zarr/", "results/copy.zarr/", recursive=True)
        assert locate("s3://results/copy.zarr/.sweep").names()
        assert drivers(locate("s3://results/live.zarr")) and not drivers(locate("s3://results/copy.zarr"))
