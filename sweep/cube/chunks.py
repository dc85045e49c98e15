"""The arrays of results, read and written a chunk at a time.

zarr makes their metadata. Its pipeline is passed by, since the threads, copies and scans in that cost more
than the compression. The files are the same.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.codecs import BytesCodec, ZstdCodec

from sweep.cube.layout import Variable
from sweep.cube.results import filled, is_filled
from sweep.cube.storage import Location
from sweep.numerics.floats import Array

Box = tuple[slice, ...]

_LEVEL_FOR_FLOATS = -5
"""Level 1 makes their digits only 4% smaller, and takes three times as long. Runs of NaN shrink at either."""


def compressor(dtype: str) -> ZstdCodec:
    """The checksum makes a damaged chunk an error, never a plausible number."""
    return ZstdCodec(level=_LEVEL_FOR_FLOATS if dtype == "float64" else 1, checksum=True)


@dataclass(frozen=True)
class ChunkFiles:
    store: Location
    array: zarr.Array

    @cached_property
    def is_plain(self) -> bool:
        """Whether it is encoded as `create_cube` does it. A copy that a user has saved may not be."""
        return (
            self.array.serializer in (BytesCodec(endian="little"), BytesCodec(endian=None))
            and [type(codec) for codec in self.array.compressors] == [ZstdCodec]
            and not (self.array.filters or self.array.shards)
        )

    def is_stored_as(self, variable: Variable) -> bool:
        """Whether its files would serve a new array of that kind."""
        array = self.array
        own = array.chunks, array.dtype, array.metadata.encode_chunk_key((0,))
        alike = own == (variable.chunks, variable.dtype, "c/0")
        return self.is_plain and alike and is_filled(np.array([array.fill_value]), variable.fill)

    def __getitem__(self, box: Box) -> Array:
        """It may be read-only."""
        if not self.is_plain:
            return np.asarray(self.array[box])
        spans, sizes = self._spans(box), self.array.chunks
        shape, parts = tuple(map(len, spans)), []
        numbers = (
            range(s.start // size, (s.stop - 1) // size + 1) for s, size in zip(spans, sizes, strict=True)
        )
        for index in itertools.product(*numbers):
            # A file that a power cut left empty is missing.
            if data := self._file(index).read():
                chunk = np.frombuffer(Zstd().decode(data), self._dtype).reshape(sizes)
                offsets = [s.start - i * size for s, i, size in zip(spans, index, sizes, strict=True)]
                part = chunk[tuple(slice(max(o, 0), o + n) for o, n in zip(offsets, shape, strict=True))]
                if part.shape == shape:
                    return part
                starts = (max(-offset, 0) for offset in offsets)
                parts.append((tuple(slice(s, s + n) for s, n in zip(starts, part.shape, strict=True)), part))
        whole = filled(shape, self.array.fill_value, self._dtype)
        if parts:
            whole = whole.copy()
            for where, part in parts:
                whole[where] = part
        return whole

    def __setitem__(self, box: Box, values: Array) -> None:
        spans, sizes = self._spans(box), self.array.chunks
        index = tuple(span.start // size for span, size in zip(spans, sizes, strict=True))
        chunk = self._spans(
            tuple(slice(i * size, (i + 1) * size) for i, size in zip(index, sizes, strict=True))
        )
        if not self.is_plain or spans != chunk:
            self.array[box] = values
        elif is_filled(values, self.array.fill_value):
            self._file(index).remove()
        else:
            if values.shape != sizes:  # a chunk at an edge is stored whole too
                whole = np.full(sizes, self.array.fill_value, self._dtype)
                whole[tuple(map(slice, values.shape))] = values
                values = whole
            codec = Zstd(compressor(self._dtype.name).level, checksum=True)
            self._file(index).write(codec.encode(np.ascontiguousarray(values, self._dtype)))

    @property
    def _dtype(self) -> np.dtype:
        return self.array.dtype.newbyteorder("<")

    def _spans(self, box: Box) -> list[range]:
        box += (slice(None),) * (self.array.ndim - len(box))
        return [range(size)[part] for size, part in zip(self.array.shape, box, strict=True)]

    def _file(self, index: tuple[int, ...]) -> Location:
        return self.store / f"{self.array.path}/{self.array.metadata.encode_chunk_key(index)}"
