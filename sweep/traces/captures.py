"""Packets' times and lengths from pcap and pcapng files (IETF drafts opsawg-pcap and opsawg-pcapng).

The length is the original one, on the wire, since captures often keep only the start of each packet.
"""

import struct
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sweep.common.decoding import File
from sweep.numerics.floats import Bools, Floats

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

    def packets(self) -> Iterator[Floats]:
        """Blocks of rows: a time in microseconds, bytes, and an interface.

        They end at the first damage, since nothing marks where the next sound record starts.
        """
        try:
            for packets, sound in self._pcapng() if self.file.start.startswith(_SECTION) else self._pcap():
                if not sound.all():
                    yield packets[: sound.argmin()]
                    raise _Damage("damaged")
                yield packets
        except _Damage as damage:
            self.file.damage = self.file.damage or str(damage)
        except struct.error:
            self.file.damage = "damaged"

    def _has(self, count: int) -> bool:
        """Reads on until so many bytes lie ahead. False at the file's proper end."""
        if count > _LONGEST_RECORD:
            raise _Damage("damaged")
        while self._at + count > len(self._data):
            if not (block := next(self._blocks, b"")):
                if self._at == len(self._data):
                    return False
                raise _Damage("cut short")
            self._data, self._at = self._data[self._at :] + block, 0
        return True

    def _words(self, places: list[int] | NDArray[np.int64], count: int, order: str) -> NDArray[np.int64]:
        """The first, second, … word of 32 bits from each place."""
        windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(self._data, np.uint8), 4 * count)
        return windows[places].view(f"{order}u4").astype(np.int64).T

    def _pcap(self) -> Iterator[tuple[Floats, Bools]]:
        self._has(24)
        (order, ticks), self._at = _PCAP[self._data[:4]], 24
        size_at = struct.Struct(f"{order}8xI").unpack_from
        while self._has(16) and self._has(16 + size_at(self._data, self._at)[0]):
            data, at, places, last = self._data, self._at, [], len(self._data) - 16
            while at <= last and (end := at + size_at(data, at)[0]) <= last:
                places.append(at)
                at = end + 16
            self._at = at
            seconds, fraction, captured, length = self._words(places, 4, order)
            packets = np.column_stack([_microseconds(seconds, fraction, ticks), length, 0 * length])
            yield (
                packets,
                (fraction <= ticks) & (np.maximum(captured, 1) <= length) & (length <= _LONGEST_RECORD),
            )

    def _pcapng(self) -> Iterator[tuple[Floats, Bools]]:
        order = "<"
        clocks: list[tuple[int, int]] = []
        while self._has(12):
            if self._data.startswith(_SECTION, self._at):
                order, clocks = _ORDERS.get(self._data[self._at + 8 : self._at + 12], order), []
            kind, size = struct.unpack_from(f"{order}2I", self._data, self._at)
            self._has(size)
            block = self._data[self._at : self._at + size]
            if size % 4 or size < 12 or block[-4:] != block[4:8]:
                raise _Damage("damaged")
            if kind in (_ENHANCED_PACKET, _OLD_PACKET):
                yield self._packet_blocks(kind, order, clocks)
                continue
            if kind == _INTERFACE:
                clocks.append(_clock(block[16:-4], order))
            self.timeless += kind == _SIMPLE_PACKET
            self._at += size

    def _packet_blocks(self, kind: int, order: str, clocks: list[tuple[int, int]]) -> tuple[Floats, Bools]:
        """Those of one kind that follow each other in the bytes at hand."""
        header_at = struct.Struct(f"{order}2I").unpack_from
        data, at, places, end = self._data, self._at, [], len(self._data)
        while at + 8 <= end:
            found, size = header_at(data, at)
            if found != kind or not 32 <= size <= end - at:
                break
            places.append(at)
            at += size
        if not (places and clocks):
            raise _Damage("damaged")
        self._at = at
        _, sizes, interface, high, low, captured, length = self._words(places, 7, order)
        if kind == _OLD_PACKET:  # its word also holds a count of drops
            interface = interface & 0xFFFF if order == "<" else interface >> 16
        sound = (self._words(sizes + places - 4, 1, order)[0] == sizes) & (interface < len(clocks))
        times = np.zeros(len(places))
        for index in np.unique(interface[sound]).tolist():
            (ticks, offset), own = clocks[index], interface == index
            seconds, fraction = np.divmod((high[own] << 32 | low[own]).view(np.uint64), np.uint64(ticks))
            times[own] = _microseconds(seconds + float(offset), fraction, ticks)
        packets = np.column_stack([times, length, interface])
        return packets, sound & (captured <= length) & (length <= _LONGEST_RECORD)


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
    if ticks >= 2**64:
        raise _Damage("damaged")
    return ticks, offset


def _microseconds(seconds: np.ndarray, fraction: np.ndarray, ticks: int) -> Floats:
    return seconds * 1e6 + np.rint(fraction / (ticks / 1e6))
