"""The process that starts the embedded cluster's workers, and replaces those that die.

It stands in for Dask's nannies, which run the user's script again in every worker, change the driver's
environment, and pay for all imports at every start. The supervisor imports once, and forks.

It reads lines of `ADDRESS COUNT`, and writes a line of `PID EXIT_CODE` for each death. When its input ends,
as it does however the driver ends, it kills the workers.
"""

import asyncio
import gc
import logging
import multiprocessing
import os
import shutil
import sys
import threading
import warnings
from contextlib import suppress
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any


def main(model: str, scratch: str) -> None:
    reports = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # what a formula prints must not pass for a report
    orders, sender = multiprocessing.Pipe(duplex=False)
    threading.Thread(target=_relay_input, args=(sender,), daemon=True).start()
    # Imports make many objects and no garbage. Searching them for some costs a fifth of the start.
    gc.set_threshold(100_000)
    _import_what_workers_need(model)
    gc.freeze()
    # The one other thread waits in a system call, and holds no lock.
    warnings.filterwarnings("ignore", ".*multi-threaded, use of fork", DeprecationWarning)
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    workers: list[BaseProcess] = []
    text = address = ""
    count = 0
    try:
        while True:
            wait([orders, *(worker.sentinel for worker in workers)])
            while orders.poll():
                if not (received := orders.recv()):
                    return
                *lines, text = (text + received).split("\n")
                if lines:
                    address, count = lines[-1].split()[0], int(lines[-1].split()[1])
            for dead in [worker for worker in workers if not worker.is_alive()]:
                print(dead.pid, dead.exitcode, file=reports)
                workers.remove(dead)
            while len(workers) < count:
                workers.append(context.Process(target=_work, args=(address, scratch)))
                workers[-1].start()
    finally:
        for worker in workers:
            worker.kill()
        for worker in workers:
            worker.join()
        shutil.rmtree(scratch, ignore_errors=True)
        if sys.exception() is None or isinstance(sys.exception(), BrokenPipeError):
            os._exit(0)  # the driver waits for this, and Python's own exit is slow


def _relay_input(sender: Any) -> None:
    """Windows cannot wait on the input itself."""
    while received := os.read(0, 4096):
        sender.send(received.decode())
    sender.send("")


def _import_what_workers_need(model: str) -> None:
    from sweep.engine.clusters import scheduler, vetting  # noqa: F401
    from sweep.engine.executors import perform
    from sweep.models import get_model

    vetting.edition()
    perform(lambda: get_model(model).estimators)


def _work(address: str, scratch: str) -> None:
    import dask
    from distributed import Worker

    from sweep.engine.clusters.scheduler import NO_MONITORS, security_with

    async def serve() -> None:
        worker = await Worker(
            address,
            name=str(os.getpid()),
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            security=security_with({}),
            nthreads=1,
            memory_limit=0,  # it holds no data to spill, so a pause would last for ever
            local_directory=scratch,
        )
        worker.http_server.stop()
        await worker.finished()

    threading.Thread(target=_die_with_supervisor, daemon=True).start()
    dask.config.set({**NO_MONITORS, "distributed.worker.http.routes": []})
    logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
    loop = asyncio.new_event_loop()
    with suppress(OSError):  # the driver has gone
        loop.run_until_complete(serve())
    os._exit(0)


def _die_with_supervisor() -> None:
    supervisor = multiprocessing.parent_process()
    assert supervisor
    supervisor.join()
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
