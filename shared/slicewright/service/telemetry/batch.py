"""What waits to be aggregated: batches of samples, and orders to forget some."""

import math
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from slicewright.arrays import Ints, Mask
from slicewright.background.records import SAMPLE, Records

_COUNT = struct.Struct("<I")
_OWNER = np.dtype("<u4")
_RANGE = struct.Struct("<IddI")


class SampleBatch(NamedTuple):
    """Stored as the number of samples, their owners, their SAMPLE records, then the keys, one to a line."""

    keys: list[str]
    owners: Ints  # For each sample, the position of its resource in `keys`.
    samples: Records

    @classmethod
    def of(cls, keys: Sequence[str], times: ArrayLike, values: ArrayLike) -> "SampleBatch":
        """From one key, time and value for each sample. A time of NaN stands for the moment of arrival."""
        places: dict[str, int] = {}
        owners = np.array([places.setdefault(key, len(places)) for key in keys], dtype=np.int64)
        samples = np.zeros(len(owners), SAMPLE)
        # Whole microseconds, so that a repeat is recognised however its time was written.
        samples["time"], samples["value"] = np.round(np.asarray(times, dtype=np.float64) * 1e6) / 1e6, values
        return cls(list(places), owners, samples)

    def only(self, wanted: Mask) -> "SampleBatch":
        used, owners = np.unique(self.owners[wanted], return_inverse=True)
        return SampleBatch([self.keys[place] for place in used.tolist()], owners, self.samples.compress(wanted))

    def encode(self) -> bytes:
        arrays = self.owners.astype(_OWNER).tobytes() + self.samples.tobytes()
        return _COUNT.pack(len(self.samples)) + arrays + "\n".join(self.keys).encode()

    @classmethod
    def decode(cls, data: bytes) -> "SampleBatch":
        (count,) = _COUNT.unpack_from(data)
        owners = np.frombuffer(data, _OWNER, count, _COUNT.size)
        samples = np.frombuffer(data, SAMPLE, count, _COUNT.size + owners.nbytes)
        keys = data[_COUNT.size + owners.nbytes + samples.nbytes :].decode().split("\n")
        return cls(keys, owners.astype(np.int64), samples)


class Clearing(NamedTuple):
    """An order to forget samples from `start` to `end`, both included, and to take in `batch` in the same step.

    Stored as a count of 0, which no stored batch has, the two times, the length of `batch`, `batch`, then the keys.
    """

    keys: list[str]
    start: float
    end: float
    batch: bytes = b""  # An encoded SampleBatch, or nothing.

    @classmethod
    def of(cls, keys: Sequence[str], start: float | None, end: float | None) -> "Clearing":
        """None stands for no bound."""
        return cls(list(keys), -math.inf if start is None else start, math.inf if end is None else end)

    def encode(self) -> bytes:
        return _RANGE.pack(0, self.start, self.end, len(self.batch)) + self.batch + "\n".join(self.keys).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Clearing | None":
        """None for a batch of samples."""
        if _COUNT.unpack_from(data)[0]:
            return None
        _, start, end, length = _RANGE.unpack_from(data)
        rest = data[_RANGE.size :]
        return cls(rest[length:].decode().split("\n"), start, end, rest[:length])
