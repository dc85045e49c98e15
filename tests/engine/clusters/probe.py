"""A sweep whose results show where they ran, and wait or crash on request; and ways to watch it."""

import io
import os
import signal
import subprocess
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import numpy as np
import psutil

import sweep
from sweep.cli.app import build_app
from sweep.common.status import Status
from tests.support import ENVIRONMENT, ROOT

PATIENCE = 240
RHOS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8]

_runs = []

_FORMULA = """
import os, signal, sys, time
from pathlib import Path
import numba, sweep, threadpoolctl

HOME = Path({home!r})

def wait_while(condition):
    while condition():
        time.sleep(0.02)

@sweep.formula("backlog_mean", seconds={seconds})
def probe(rho):
    rho = float(rho.item())
    assert all(pool["num_threads"] == 1 for pool in threadpoolctl.threadpool_info())
    (HOME / f"at {{rho}} {{os.getpid()}}").write_text(numba.config.CACHE_DIR)
    {mischief}
    wait_while(lambda: rho > 0.45 and not os.access(HOME / "open", os.F_OK))
    return 2 * rho
"""


class Probe:
    """Its first four results finish at once. The other four wait until `open` is called."""

    def __init__(self, home, mischief="pass", seconds=30):
        self.home, self.spec, self.store = home, home / "probe.toml", home / "the cube.zarr"
        (home / "own.py").write_text(_FORMULA.format(home=str(home), mischief=mischief, seconds=seconds))
        self.spec.write_text(
            'model = "slotted"\nformulas = ["own.py"]\nestimators = ["probe"]\nmetrics = ["backlog_mean"]\n'
            f'[grid]\nduration = "geometric"\np = 0.5\nrho = {RHOS}\n'
        )

    def open(self):
        (self.home / "open").touch()
        return self

    def run(self, cluster=None, **options):
        return sweep.run(self.spec, self.store, cluster, **{"progress": False} | options)

    @contextmanager
    def running(self, cluster=None, **options):
        """Gives the future of a run on another thread."""
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(self.run, cluster, **options)
            _runs.append(future)
            try:
                yield future
            finally:
                _runs.remove(future)
                if not future.done():
                    cli("cancel", self.store)

    def waiting(self):
        """The live processes that have begun one of the results that wait."""
        marks = [path.name.split() for path in self.home.glob("at *")]
        return {int(pid) for _, rho, pid in marks if float(rho) > 0.45 and is_alive(int(pid))}

    def count(self, status=Status.OK):
        with suppress(sweep.StoreError):
            return int((sweep.open(self.store).backlog_mean_status == status).sum())
        return 0

    def assert_complete(self):
        np.testing.assert_array_equal(sweep.open(self.store).backlog_mean.squeeze(), 2 * np.array(RHOS))


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        for run in filter(Future.done, _runs):
            run.result()  # its error says more than a timeout would
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.2)
    return result


def is_alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def listening(processes):
    """The addresses at which they accept connections."""
    sockets = [socket for process in processes for socket in process.net_connections("inet")]
    return [socket.laddr for socket in sockets if socket.status == psutil.CONN_LISTEN]


def cli(*arguments):
    """What a command prints, run in this process, which is quicker."""
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
        build_app()(list(map(str, arguments)), standalone_mode=False)
    return output.getvalue()


@contextmanager
def process(*command, log, **environment):
    """It and its children are gone afterwards."""
    with Path(log).open("w") as output:
        started = psutil.Popen(
            list(map(str, command)),
            cwd=Path(log).parent,
            env=ENVIRONMENT | environment,
            stdout=output,
            stderr=subprocess.STDOUT,
            # A shell that runs the tests in the background makes them ignore Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        yield started
    finally:
        with suppress(psutil.NoSuchProcess):
            for member in [*started.children(recursive=True), started]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        started.wait()


def profile(name):
    return os.fspath(ROOT / "cluster" / f"{name}.toml")
