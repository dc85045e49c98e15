"""`sweep size` in units, from five flows to 100,000, beside the search by `large_deviation`.

Times are CPU times. Those of a command include its imports, and the last one starts with nothing compiled.
"""

import os
import tempfile
import time

import sweep
from benchmarks.harness import print_table
from benchmarks.traces import cost

PARETO = {"duration": "pareto", "alpha": 1.5, "mean_duration": "4s"}
LINKS = {
    "50 Mbit/s, 5 flows, lognormal": (
        ("50Mbit/s", "10Mbit/s", "1MB", "10Mbit/s"),
        {"duration": "lognormal", "sigma": 1.5, "mean_duration": "1s"},
    ),
    "1 Gbit/s, 100 flows, Pareto": (("1Gbit/s", "700Mbit/s", "1.5MB", "10Mbit/s"), PARETO),
    "10 Gbit/s, 2,000 flows, exponential": (
        ("10Gbit/s", "9.5Gbit/s", "12MB", "5Mbit/s"),
        {"duration": "exponential", "mean_duration": "10s"},
    ),
    "100 Gbit/s, 1e5 flows, Pareto": (("100Gbit/s", "99.4Gbit/s", "100MB", "1Mbit/s"), PARETO),
}
UNKNOWNS = ("capacity", "traffic", "buffer")


def keys(link: str, unknown: str) -> dict[str, object]:
    values, law = LINKS[link]
    given = dict(zip((*UNKNOWNS, "flow_rate"), values, strict=True))
    return {key: value for key, value in given.items() if key != unknown} | law


def seconds(link: str, unknown: str, **options: object) -> float:
    start = time.process_time()
    sweep.size(keys(link, unknown), check="0s", progress=False, **options)
    return time.process_time() - start


def command(link: str, *options: str) -> str:
    pairs = (f"{key}={value}" for key, value in keys(link, "capacity").items())
    return cost("-m", "sweep", "size", *pairs, "--loss", "1e-6", *options)[0]


def main() -> None:
    sweep.size(keys("1 Gbit/s, 100 flows, Pareto", ""), check="120s", progress=False)  # compiles
    rows = [
        [
            link,
            *(
                f"{max(seconds(link, unknown, **target) for unknown in UNKNOWNS):.1f} s"
                for target in (
                    {"overflow": 1e-6},
                    {"loss": 1e-6},
                    {"overflow": 1e-6, "estimator": "large_deviation"},
                )
            ),
            command(link, "--check", "0s"),
            command(link),
        ]
        for link in LINKS
    ]
    header = ["link", "overflow", "loss", "by `large_deviation`", "the command", "with its check"]
    print_table("Sizing", header, rows)
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        print(f"\nWith nothing compiled, the last command takes {command(list(LINKS)[-1], '--check', '0s')}.")


if __name__ == "__main__":
    main()
