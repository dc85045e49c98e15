"""Durations, sizes and tables, as the commands print them."""

from collections.abc import Iterator, Sequence


def spoken(seconds: float) -> str:
    """A duration, as roughly as it is known."""
    for unit, name, least in ((86400, "days", 2), (3600, "h", 1.5), (60, "min", 1.5), (1, "s", 1)):
        if (count := seconds / unit) >= least:
            return f"{count:.0f} s" if unit == 1 else f"{rough(count)} {name}"
    return "under 1 s"


def rough(number: float) -> str:
    return f"{number:,.0f}" if number >= 9.95 else f"{number:.2g}"


def size(count: float) -> str:
    """Of bytes."""
    power = sum(count >= 1000**power for power in range(2, 5))
    return f"{rough(count / 1000 ** (power + 1))} {'kMGT'[power]}B"


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Names on the left, and numbers to their right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for name, *numbers in (header, *rows):
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
