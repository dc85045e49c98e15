"""Stops a store's run and its batch jobs."""

import time
from contextlib import suppress

import psutil

from sweep.common.errors import ClusterError
from sweep.cube.drivers import Driver, Ending, cancel_request, drivers, find_driver, last_ending
from sweep.cube.lease import Busy, Lease
from sweep.cube.location import PRIVATE, Location
from sweep.cube.read import existing_cube

_PATIENCE_SECONDS = 60
"""Ample for a driver to flush, and to stop its workers."""


def cancel(store: Location) -> list[str]:
    """Returns once the run has stopped, and says what was done."""
    with store.explained("write"):
        found = drivers(store)
        if not found and not last_ending(store):
            existing_cube(store)  # a mistyped path must not pass for a run that has stopped
        told = [_stop(driver) for driver in found]
        (store / PRIVATE).remove_if_empty()
    return told or [f"No run is writing {store}."]


def _stop(driver: Driver) -> str:
    store, known = driver.store, driver.look_up()
    cancel_request(store, driver.name).write(b"")
    was_alive = driver.is_alive if known is None else known
    if was_alive and not driver.is_queued:
        _wait_for(driver)
    if (left := find_driver(store, driver.name)) is None:  # it has cleaned up after itself
        cancel_request(store, driver.name).remove()
        return f"Stopped {driver}. Finished results are kept."
    try:
        jobs = left.cancel_jobs()
    except ClusterError as error:
        # A queued driver finds its lease gone, and workers their scheduler.
        about_jobs = f" Its batch jobs will end by themselves as they start, since {error}"
    else:
        about_jobs = f" Cancelled {jobs} batch job{'s' * (jobs > 1)}." if jobs else ""
    log = left.record.get("log")
    fate = "died" if known is False else f"been silent for {left.silence:g} s"
    ending = Ending("cancelled", log=log) if was_alive else Ending("error", f"{left} had {fate}.", log)
    # Taking the lease fences off a driver that was only frozen.
    with suppress(Busy), Lease(store, dead=[find_driver(store, left.name) or left]) as lease:
        ending.save(lease.store)
    left.forget()
    said = f"Stopped {left}." if was_alive else f"The driver, {left}, had already {fate}."
    return f"{said}{about_jobs} Finished results are kept."


def _wait_for(driver: Driver) -> None:
    """Until it has left or died, or can be stopped through its batch system."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (now := find_driver(driver.store, driver.name)) and not now.record.get("released") and now.is_alive:
        if time.monotonic() > deadline:
            if "job" in now.record:
                return
            _kill(now)
        time.sleep(0.1)


def _kill(driver: Driver) -> None:
    """Only a driver that `sweep submit` started. Another process may be someone's notebook."""
    if not (driver.is_here and "log" in driver.record and driver.look_up() is not None):
        raise ClusterError(
            f"The driver, {driver}, has not answered in {_PATIENCE_SECONDS} s. It will stop when it does. "
            "Killing it is safe too."
        )
    try:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(driver.record["pid"])
            if driver.look_up():  # the id is still that driver's, and psutil guards it from here on
                process.kill()
    except psutil.AccessDenied:
        raise ClusterError(f"The driver, {driver}, does not answer, and is another user's.") from None
