"""The lines of an export, and the checks that an import makes before it stores any. No I/O.

docs/storage.md describes them. A change needs a new `version`, and the old one must still load.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeAlias

import msgspec
from msgspec import Meta, Struct

from entropyd.core.errors import Code, EntropydError
from entropyd.core.settings import Settings
from entropyd.core.tallies import MAX_EVENTS, stored_forms
from entropyd.estimation import Summary, estimate
from entropyd.estimation.sketches.profile import Profile
from entropyd.estimation.sketches.sketch import MAX_SKETCHED_EVENTS
from entropyd.incidents.detector.routine import StreamIncident
from entropyd.store.layout import ALL_TIME_OVERFLOW, CHUNK, TIERS, Compacted, Slot, Tier
from entropyd.store.replies import Marks

_LAST_SECOND = 253_402_300_799
_Time: TypeAlias = Annotated[int, Meta(ge=0, le=_LAST_SECOND)]
_Events: TypeAlias = Annotated[int, Meta(ge=0, le=MAX_EVENTS)]


class _Line(Struct, tag_field="line", tag=str.lower, forbid_unknown_fields=True):
    pass


class Stream(_Line):
    version: Literal[1, 2]
    name: str
    settings: dict[str, Any]
    marks: Marks
    growing: tuple[Slot, ...]
    incidents: list[StreamIncident]
    """So that a nightly job stays routine. Scores are made again from the steps."""


class Counts(_Line):
    counts: Annotated[dict[str, Annotated[int, Meta(ge=1, le=MAX_EVENTS)]], Meta(max_length=CHUNK)]


class Table(_Line):
    """The lines of `Counts` after it are those of an open step, or with no step of all time."""

    step: _Time | None
    unknown: _Events
    overflow: _Events


class Period(_Line):
    tier: Tier
    start: _Time
    compacted: Compacted = msgspec.field(name="filed")
    profile: bytes

    def loaded(self) -> Profile:
        return Profile.from_bytes(self.profile, self.compacted.summary, trusted=False)


class Bookmarks(_Line):
    """So that a restored stream does not count its files again. Version 1 has none."""

    bookmarks: Annotated[dict[str, str], Meta(min_length=1, max_length=CHUNK)]


class End(_Line):
    lines: int
    """Before this one."""


Line: TypeAlias = Stream | Counts | Table | Period | Bookmarks | End

encode_line = msgspec.json.Encoder().encode_lines
_decode_line = msgspec.json.Decoder(Line).decode


def decoded(text_lines: Iterable[str]) -> Iterator[tuple[int, Line]]:
    for number, text in enumerate(text_lines, 1):
        if text.strip():
            try:
                yield number, _decode_line(text)
            except (ValueError, msgspec.DecodeError, RecursionError) as error:
                raise _not_an_export(f"line {number}: {error}") from None


def check(text_lines: Iterable[str]) -> None:
    """Raises unless these are all the lines of an export, and are sound."""
    checker, count, last = None, 0, None
    for count, (number, last) in enumerate(decoded(text_lines)):  # noqa: B007
        try:
            if checker:
                checker.check(last)
            else:
                _require(isinstance(last, Stream), "an export opens with its stream's settings")
                assert isinstance(last, Stream)
                checker = _Checker(last.marks, settings_of(last))
        except (ValueError, msgspec.DecodeError, ArithmeticError, LookupError, TypeError) as error:
            raise _not_an_export(f"line {number}: {error}") from None
    if not isinstance(last, End) or last.lines != count:
        raise _not_an_export("it is cut short, or has lost lines")


def settings_of(head: Stream) -> Settings:
    try:
        return Settings().changed(head.settings)
    except EntropydError as error:
        raise ValueError(error.detail) from None


@dataclass
class _Checker:
    marks: Marks
    settings: Settings
    seen: set[object] = field(default_factory=set)
    symbols: set[str] | None = None
    events: int = 0

    def __post_init__(self) -> None:
        marks, lengths = self.marks, self.settings.lengths_s
        steps = (
            marks.closed_before,
            marks.sealed_before,
            marks.lost_before,
            *(marks.unsketched or ()),
        )
        times = (*steps, *marks.floors, marks.latest, marks.newest or 0, marks.uneven_before or 0)
        _require(all(0 <= time <= _LAST_SECOND for time in times), "a time is out of range")
        aligned = [
            *((time, lengths[Tier.STEPS]) for time in steps),
            *zip(marks.floors, lengths, strict=True),
        ]
        _require(not any(time % length for time, length in aligned), "its step has been changed")
        _require(marks.newest is None or marks.updated_ms is not None, "it lacks updated_ms")
        _require(0 <= (marks.updated_ms or 0) <= _LAST_SECOND * 1_000, "a time is out of range")

    def check(self, line: Line) -> None:
        lengths, has_step = self.settings.lengths_s, self.settings.step_s is not None
        if isinstance(line, Counts):
            symbols = list(line.counts)
            if self.symbols is None or not symbols:
                raise ValueError("counts must follow their table, and not be empty")
            _require(self.symbols.isdisjoint(symbols), "a symbol comes twice in its table")
            _require(stored_forms(symbols) == symbols, "a symbol is too long")
            self.symbols.update(symbols)
            self.events += sum(line.counts.values())
            _require(self.events <= MAX_EVENTS, "a table has over 10^15 events")
            return
        self.symbols, self.events = None, 0
        if isinstance(line, Table):
            step = line.step
            if step is None:
                fits = self.settings.all_time
            else:
                is_open = has_step and step >= self.marks.sealed_before
                fits = is_open and step % lengths[Tier.STEPS] == 0
            _require(fits, "the stream's settings allow no such table")
            self._once(step)
            self.symbols, self.events = set(), line.unknown + line.overflow
        elif isinstance(line, Period):
            fits = has_step and line.tier in TIERS and not line.start % lengths[line.tier]
            is_overflow = (line.tier, line.start) == ALL_TIME_OVERFLOW and self.settings.all_time
            _require(fits or is_overflow, "the stream's settings allow no such period")
            self._once((line.tier, line.start))
            _require(line.compacted.describes(line.profile), "its profile has been altered")
            profile = line.loaded()
            _require(
                profile.n == line.compacted.n <= MAX_SKETCHED_EVENTS, "its events do not add up"
            )
            _check_summary(profile.summary)
        elif not isinstance(line, Bookmarks):
            _require(isinstance(line, End), "a second stream begins")
            self._once(End)

    def _once(self, what: object) -> None:
        _require(what not in self.seen and End not in self.seen, "it is repeated, or out of place")
        self.seen.add(what)


def _check_summary(summary: Summary) -> None:
    values = (getattr(summary, name) for name in Summary.__slots__)
    _require(all(value >= 0 for value in values), "its summary has a negative number")
    estimate(summary)


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def _not_an_export(why: str) -> EntropydError:
    return EntropydError(
        Code.UNREADABLE_BODY,
        f"this is not a whole export of a stream, so nothing was stored: {why}",
    )
