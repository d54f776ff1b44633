"""Which files have been read, or were passed over on purpose."""

from collections.abc import Iterable

from entropyd.cli.following.copies import Copy
from entropyd.cli.following.rotation import digest, read_opening

_ABSENT_KEPT = 1_000
"""Of files that are no longer on disk. One may only be in the middle of being renamed."""


class History:
    def __init__(self, openings: Iterable[tuple[str, int]] = ()) -> None:
        self.openings = dict(openings)
        """The digest and the length of each file's opening, oldest first."""

    def has(self, copy: Copy) -> bool:
        return copy.opening_digest in self.openings

    def bytes_read_of(self, file: str) -> int:
        """A short file has another opening once it has grown, but its start is still known."""
        opening, leading_zeros = read_opening(file)
        for length in sorted(set(self.openings.values()), reverse=True):
            if length < len(opening) and digest(opening[:length]) in self.openings:
                return leading_zeros + length
        return 0

    def add_opening(self, opening: bytes) -> None:
        if opening:
            self.openings[digest(opening)] = len(opening)

    def add(self, copy: Copy) -> None:
        if copy.opening_length > 0:
            self.openings[copy.opening_digest] = copy.opening_length

    def forget_oldest(self, on_disk: list[Copy]) -> None:
        if len(self.openings) <= _ABSENT_KEPT:
            return
        present = {copy.opening_digest for copy in on_disk}
        kept = [each for each in self.openings if each not in present][-_ABSENT_KEPT:]
        kept += [each for each in self.openings if each in present]
        self.openings = {each: self.openings[each] for each in kept}
