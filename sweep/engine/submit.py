"""Starts a run that outlives the terminal: a detached process, or a batch job.

The submitter takes the store's lease and hands it over, so that the run can be seen, cancelled and not
started twice from the first moment. The driver gets the spec as it was checked, whatever becomes of its file.
"""

import os
import pickle
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import cloudpickle

from sweep.common.errors import BAD_INPUT, INTERRUPTED, SweepError
from sweep.cube.drivers import Driver, Ending, cancel_request, find_driver
from sweep.cube.lease import Lease
from sweep.cube.location import Location, locate
from sweep.cube.store import preview
from sweep.cube.stored import find_cube
from sweep.engine.clusters.base import make_log_folder, python_command
from sweep.engine.clusters.batch import BatchCluster
from sweep.engine.foreground import run_and_report
from sweep.engine.run import Options, log_folder
from sweep.spec.spec import Spec


def submit(store: Location, spec: Spec, options: Options) -> Driver:
    """Raises what the run would raise of the spec, the store and the cluster."""
    cluster = options.cluster
    if options.overwrite:
        find_cube(store)
    else:
        preview(spec, store)
    cluster.check()
    with store.explained("write"), Lease(store) as lease, ExitStack() as undo:
        folder = (cluster.logs if isinstance(cluster, BatchCluster) else None) or log_folder(store)
        make_log_folder(folder)
        log = folder / f"{time.strftime('%Y%m%d-%H%M%S')}-{lease.name[:6]}.log"
        order = log.with_suffix(".order")  # where the spec and the options wait for the driver
        undo.callback(order.unlink, missing_ok=True)
        order.touch(0o600)
        order.write_bytes(cloudpickle.dumps((spec, options)))
        arguments = [str(store), lease.name, str(order)]
        if isinstance(cluster, BatchCluster) and cluster.driver:
            job = cluster.submit_driver([cluster.python, "-m", __name__, *arguments], log)
            driver = lease.hand_over(job=job, log=str(log))
        else:
            driver = lease.hand_over(_detach(arguments, log), log=str(log))
        undo.pop_all()
    return driver


def _detach(arguments: list[str], log: Path) -> int:
    command, environment = python_command("-m", __name__)
    with log.open("ab") as output:
        return subprocess.Popen(
            [*command, *arguments],
            env=environment | {"PYTHONUNBUFFERED": "1"},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ).pid


def _be_the_driver(address: str, name: str, order: Path) -> int:
    store = locate(address)
    while (driver := find_driver(store, name)) and not driver.is_starting and driver.is_alive:
        time.sleep(0.05)  # the submitter has not handed over yet
    if driver is None or cancel_request(store, name).read() is not None:
        print("The run was cancelled before it started.", file=sys.stderr)
        order.unlink(missing_ok=True)
        if driver:
            Ending("cancelled", log=driver.record.get("log")).save(store)
            driver.forget()
        return INTERRUPTED
    spec, options = pickle.loads(order.read_bytes())
    order.unlink()
    print(f"Process {os.getpid()} runs {spec.path} on {options.cluster}.", file=sys.stderr)
    return run_and_report(address, spec, options, driver)


if __name__ == "__main__":
    try:
        sys.exit(_be_the_driver(sys.argv[1], sys.argv[2], Path(sys.argv[3])))
    except SweepError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
