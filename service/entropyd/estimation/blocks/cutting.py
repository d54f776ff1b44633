"""Which events go into which block."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, groupby
from typing import Any, TypeAlias, TypeVar

from entropyd.core.tallies import Tally, added
from entropyd.estimation.sketches.profile import Profile, profile_of
from entropyd.estimation.sketches.sketch import Sketch, sketch
from entropyd.estimation.summary import Counts, summarize

MIN_BLOCKS = 4
"""With three, Student's t is 4.3 and the interval says nothing. A default window has four steps
that have finished."""

MAX_BLOCKS = 30
"""More would hardly narrow t, and longer blocks are nearer to independent."""

Block: TypeAlias = Counts | Sketch

_MAX_SLICES, _MAX_LOOSE = 512, 16
_Item = TypeVar("_Item")


def grouped(
    items: Sequence[_Item], weights: Sequence[int] | None = None, most: int = MAX_BLOCKS
) -> list[list[_Item]]:
    """At most so many runs of neighbours, of about equal weight."""
    if len(items) <= most:
        return [[item] for item in items]
    weights = weights or [1] * len(items)
    total = sum(weights)
    ends = zip(accumulate(weights), weights, strict=True)
    places = ((2 * end - weight) * most // (2 * total) for end, weight in ends)
    runs = groupby(zip(places, items, strict=True), key=lambda pair: pair[0])
    return [[item for _, item in run] for _, run in runs]


def profiles_of(blocks: Iterable[Block]) -> list[Profile]:
    """From what a caller of the library gives."""
    if isinstance(blocks, Mapping | str | bytes | Sketch):
        raise ValueError("expected the counts of each block, such as a list of Counters")
    return [profile for profile in map(_profile, blocks) if profile.n]


def _profile(block: Any) -> Profile:
    if isinstance(block, Sketch):
        return Profile((block,))
    if isinstance(block, str | bytes) or not isinstance(block, Iterable):
        raise ValueError(f"a block must be a mapping or sequence of counts, not {block!r:.40}")
    counts = dict(block.items() if hasattr(block, "items") else enumerate(block))
    summarize(counts)  # It names a bad count.
    symbols = [str(s).encode(errors="surrogatepass") for s, count in counts.items() if count]
    return profile_of(symbols, [int(count) for count in counts.values() if count], overflow=False)


class Cutter:
    """Gathers an input of any length into blocks: by time if it has times, and else by order."""

    def __init__(self) -> None:
        self._by_time, self._by_order = _Slices(), _Slices()
        self._unordered = _Slices()
        self._in_order = 0

    def add(self, tally: Tally) -> None:
        """Negative keys stand for places in the input, which come in the order of the tally."""
        timed = {}
        for key, counts in tally.items():
            if key is None:
                self._unordered.add({0: counts})
            elif key >= 0:
                timed[key] = counts
            else:
                self._by_order.add({self._in_order: counts})
                self._in_order += sum(counts.values())
        self._by_time.add(timed)

    def blocks(self) -> list[Profile]:
        timed, ordered, rest = (
            s.sketches() for s in (self._by_time, self._by_order, self._unordered)
        )
        if timed or rest:
            groups = [*grouped(timed), ordered + rest]
        else:
            # Blocks must grow with the input too, or they would be shorter than its bursts.
            most = min(int(self._in_order ** (1 / 3) + 1e-9), MAX_BLOCKS)
            groups = grouped(ordered, [piece.n for piece in ordered], max(most, 1))
        return [Profile(tuple(group)) for group in groups if group]


class _Slices:
    """Sketches by place, in slices that widen as the input grows."""

    def __init__(self) -> None:
        self._width = 1
        self._slices: dict[int, list[Sketch]] = {}

    def add(self, tables: Mapping[int, Mapping[str, int]]) -> None:
        while len({*self._slices, *(place // self._width for place in tables)}) > _MAX_SLICES:
            narrow, self._slices, self._width = self._slices, {}, 2 * self._width
            for index, pieces in narrow.items():
                self._slices.setdefault(index // 2, []).extend(pieces)
        for index, places in groupby(sorted(tables), key=lambda place: place // self._width):
            pieces = self._slices.setdefault(index, [])
            pieces.append(sketch(added([tables[place] for place in places])))
            if len(pieces) > _MAX_LOOSE:
                pieces[:] = [Sketch.merged(pieces)]

    def sketches(self) -> list[Sketch]:
        return [Sketch.merged(self._slices[index]) for index in sorted(self._slices)]
