"""Numba's cache saves time, and its faults cost nothing else."""

import subprocess
import sys

import pytest

from tests.support import ENVIRONMENT

PROGRAM = """
import resource, signal, sys
from sweep.numerics.compiled import kernel

@kernel
def double(x):
    return 2 * x

if sys.argv[1:]:  # as over a quota: a file can be made, and a write fails
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]), resource.RLIM_INFINITY))
print(double(2), double(0.25), len(double.stats.cache_hits))
"""


def hits(folder, *most_bytes):
    if not (program := folder / "program.py").exists():
        program.write_text(PROGRAM)
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    *results, count = subprocess.check_output([sys.executable, program, *most_bytes], env=environment).split()
    assert results == [b"4", b"0.5"]
    return int(count)


@pytest.mark.parametrize(("files", "kept"), [("*.nbi", 0), ("*.nbc", 100)])
def test_a_damaged_cache_is_made_again(tmp_path, files, kept):
    hits(tmp_path)
    for file in tmp_path.rglob(files):
        file.write_bytes(file.read_bytes()[:kept])
    assert [hits(tmp_path), hits(tmp_path)] == [0, 2]


def test_code_for_other_types_is_not_used(tmp_path):
    hits(tmp_path)
    first, second = sorted(tmp_path.rglob("*.nbc"))
    second.write_bytes(first.read_bytes())
    assert hits(tmp_path) == 1


@pytest.mark.parametrize("most_bytes", ["0", "3000"], ids=["nothing fits", "only the index fits"])
def test_a_full_disk_is_no_fault(tmp_path, most_bytes):
    hits(tmp_path, most_bytes)
    assert not list(tmp_path.rglob("*.nb?"))


AHEAD = """
import threading, numba
from program import double
from sweep.numerics.ahead import compile_ahead, is_first_use

numba.config.NUMBA_DEFAULT_NUM_THREADS = 2
assert [is_first_use(double), is_first_use(double)] == [True, False]
compile_ahead((double, 0))
for thread in set(threading.enumerate()) - {threading.current_thread()}:
    thread.join()
assert not double.signatures and double(2) == 4 and len(double.stats.cache_hits) == 1
"""


def test_a_kernel_that_was_compiled_ahead_is_only_loaded(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM.partition("if sys.argv")[0])
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert (
        subprocess.run([sys.executable, "-c", AHEAD], cwd=tmp_path, env=environment, check=False).returncode
        == 0
    )
