"""Packets' times and lengths from pcap and pcapng files (IETF drafts opsawg-pcap and opsawg-pcapng).

The length is the original one, on the wire, since captures often keep only the start of each packet.
"""

import struct
from collections.abc import Iterator

from sweep.common.decoding import File

Packet = tuple[int, int, int]
"""Its time in microseconds, its bytes, and its interface."""

_PCAP = {
    struct.pack(f"{order}I", magic): (order, ticks)
    for order in "<>"
    for magic, ticks in ((0xA1B2C3D4, 10**6), (0xA1B23C4D, 10**9))
}
_SECTION = b"\x0a\x0d\x0d\x0a"
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _ENHANCED_PACKET = 1, 2, 3, 6  # the types of blocks
_RESOLUTION, _OFFSET = 9, 14  # the options if_tsresol and if_tsoffset
_LONGEST_RECORD = 1 << 24
"""Bytes, as libpcap's limit on a block. A longer one is damage."""


class _Damage(Exception):
    """What is wrong with the file from here on."""


def is_capture(start: bytes) -> bool:
    return start[:4] in _PCAP or (start[:4] == _SECTION and start[8:12] in _ORDERS)


class Capture:
    def __init__(self, file: File) -> None:
        self.file, self._blocks, self._data, self._at = file, file.blocks(), b"", 0
        self.timeless = 0
        """Packets in simple blocks, which have no time."""

    def packets(self) -> Iterator[Packet]:
        """Up to the first damage, since nothing marks where the next sound record starts."""
        try:
            yield from self._pcapng() if self.file.start.startswith(_SECTION) else self._pcap()
        except _Damage as damage:
            self.file.damage = str(damage)
        except struct.error:
            self.file.damage = "damaged"

    def _take(self, count: int, may_end: bool = False) -> bytes:
        while self._at + count > len(self._data):
            if not (block := next(self._blocks, b"")):
                if may_end and self._at == len(self._data):
                    return b""
                raise _Damage("cut short")
            self._data, self._at = self._data[self._at :] + block, 0
        self._at += count
        return self._data[self._at - count : self._at]

    def _pcap(self) -> Iterator[Packet]:
        order, ticks = _PCAP[self._take(24)[:4]]
        unpack = struct.Struct(f"{order}4I").unpack
        while header := self._take(16, may_end=True):
            seconds, fraction, captured, length = unpack(header)
            if fraction > ticks or not (captured <= length <= _LONGEST_RECORD and length):
                raise _Damage("damaged")
            self._take(captured)
            yield seconds * 10**6 + _microseconds(fraction, ticks), length, 0

    def _pcapng(self) -> Iterator[Packet]:
        order = "<"
        clocks: list[tuple[int, int]] = []
        while header := self._take(12, may_end=True):
            if header.startswith(_SECTION):
                order, clocks = _ORDERS.get(header[8:], order), []
            kind, size = struct.unpack_from(f"{order}2I", header)
            if size % 4 or not 12 <= size <= _LONGEST_RECORD:
                raise _Damage("damaged")
            body = header[8:] + self._take(size - 12)
            if body[-4:] != header[4:8]:
                raise _Damage("damaged")
            if kind == _INTERFACE:
                clocks.append(_clock(body[8:-4], order))
            elif kind == _SIMPLE_PACKET:
                self.timeless += 1
            elif kind in (_ENHANCED_PACKET, _OLD_PACKET):
                layout = "5I" if kind == _ENHANCED_PACKET else "H2x4I"
                interface, high, low, captured, length = struct.unpack_from(order + layout, body)
                if interface >= len(clocks) or not captured <= length <= _LONGEST_RECORD:
                    raise _Damage("damaged")
                ticks, offset = clocks[interface]
                time = offset * 10**6 + _microseconds(high << 32 | low, ticks)
                if abs(time) >= 2**62:
                    raise _Damage("damaged")
                yield time, length, interface


def _clock(options: bytes, order: str) -> tuple[int, int]:
    """An interface's ticks in a second, and the seconds to add to its times."""
    ticks, offset, at = 10**6, 0, 0
    while at + 4 <= len(options):
        code, size = struct.unpack_from(f"{order}2H", options, at)
        if code == _RESOLUTION:
            (power,) = struct.unpack_from("B", options, at + 4)
            ticks = 2 ** (power - 128) if power >= 128 else 10**power
        elif code == _OFFSET:
            (offset,) = struct.unpack_from(f"{order}q", options, at + 4)
        at += 4 + size + -size % 4
    return ticks, offset


def _microseconds(count: int, ticks: int) -> int:
    return (count * 10**6 + ticks // 2) // ticks
