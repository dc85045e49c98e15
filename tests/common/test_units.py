"""Units as people type them. Bits and bytes are never confused."""

import pytest

from sweep.common.units import RATE, SIZE, TIME, UnitError

READINGS = {
    RATE: {"1Gbit/s": 1e9, "1 Gbps": 1e9, "200Mb/s": 2e8, "200MB/s": 1.6e9, "10 mbps": 1e7, "2MBps": 1.6e7},
    SIZE: {"1.5MB": 1.5e6, "64KiB": 65536, "1500 bytes": 1500, "8 Mbit": 1e6, "1kB": 1000, "0": 0},
    TIME: {"250ms": 0.25, "2 s": 2, "10µs": 1e-5, "1.5 min": 90, "2 hours": 7200, "1e-3s": 1e-3},
}


@pytest.mark.parametrize("dimension", READINGS, ids=lambda dimension: dimension.name)
def test_units_are_read(dimension):
    assert {text: dimension.read(text) for text in READINGS[dimension]} == READINGS[dimension]


@pytest.mark.parametrize(
    ("dimension", "text", "cause"),
    [
        *((SIZE, text, "bits or bytes") for text in ("2mb", "2Mb", "2mB", "1500b")),
        *((RATE, text, "bits or bytes") for text in ("2mb/s", "2MBPS")),
        (RATE, 1e9, "no unit"),
        (RATE, "1GB", "unit of a rate"),
        (SIZE, "1Gbit/s", "unit of a size"),
        (SIZE, "1,5MB", "comma"),
        (TIME, "5m", "unit of a time"),
        (TIME, "-1s", "negative"),
        (TIME, "1e999s", "out of range"),
    ],
)
def test_what_is_ambiguous_is_refused(dimension, text, cause):
    with pytest.raises(UnitError, match=cause):
        dimension.read(text)
