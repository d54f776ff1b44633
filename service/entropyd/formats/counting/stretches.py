"""Places in an input whose length is not known yet."""

from collections.abc import Iterator

from entropyd.formats.times.event_times import ON_ARRIVAL

_PRECISION_BITS = 7
"""A stretch is about 1% of what came before it, so there are few, and any cut is near enough."""


class Stretches:
    def __init__(self) -> None:
        self._seen = 0

    def cut(self, size: int) -> Iterator[tuple[int, slice]]:
        """The next events, in slices, each with a negative key for its stretch."""
        first, end = self._seen, self._seen + size
        while self._seen < end:
            length = 1 << max(self._seen.bit_length() - _PRECISION_BITS, 0)
            start, at = self._seen - self._seen % length, self._seen
            self._seen = min(start + length, end)
            yield ON_ARRIVAL - 1 - start, slice(at - first, self._seen - first)
