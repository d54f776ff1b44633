"""What readers are given."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Literal, TypeAlias

from entropyd.core.durations import format_duration
from entropyd.core.errors import Code, EntropydError
from entropyd.core.settings import Settings
from entropyd.estimation import Summary
from entropyd.store.layout import Tier, decode_settings, decode_summary, unstored_of
from entropyd.store.replies import StoredWindow, View

_LEAST_LAG_S, _RECENT_S, _MOST_ZONES_APART_S = 120, 900, 26 * 3_600

WindowChoice: TypeAlias = int | Literal["shortest"] | None
"""A length in seconds, or None for all time."""


@dataclass(slots=True)
class Table:
    summary: Summary
    window_s: int | None = None
    start: int | None = None
    end: int | None = None
    catching_up: bool = False
    """It is behind, and this is its last whole state."""
    awaits_compaction: bool = False
    """It lacks events that it turned away, which are still in the inbox."""
    needs_profiles: bool = False
    """Its summary lacks some of its events, or only bounds them. Profiles know more."""
    lacks_compacted_events: bool = False
    """It is a window, and some of its steps were sealed while the clock was ahead."""


@dataclass(slots=True)
class Top:
    start: int | None
    end: int | None
    n: int
    counts: dict[str, int]
    """Most frequent first."""
    window_s: int | None = None
    inexact: Set[str] = frozenset()
    """The symbols that may have had more events than their counts."""


@dataclass(slots=True)
class Snapshot:
    """A stream at one moment."""

    name: str
    view: View

    @property
    def error(self) -> EntropydError | None:
        """Why it cannot be read. Only a listing holds such a snapshot."""
        return None if self.view.status == "ok" else self.view.error(self.name)

    @property
    def settings(self) -> Settings:
        return decode_settings(self.view.settings)

    @property
    def parts(self) -> tuple[str, ...]:
        """The plain streams that it is stored as."""
        return self.view.parts or (self.name,)

    @property
    def created_ms(self) -> int:
        return self.view.created_ms

    @property
    def updated_ms(self) -> int | None:
        return self.view.updated_ms

    @property
    def kept_from(self) -> tuple[int, ...]:
        """Before these times, steps, hours and days have been dropped. 0 if none has."""
        return self.view.floors

    @property
    def lag_s(self) -> int | None:
        """How old its newest event was when it was last written, if that is amiss just now."""
        view = self.view
        if view.lag is None or view.updated_ms is None:
            return None
        written_at = view.updated_ms // 1_000
        lag_s, step = written_at - view.lag.newest_event, self.settings.lengths_s[Tier.STEPS]
        is_recent = view.clock - written_at <= max(_RECENT_S, 2 * step)
        # Events that are days old are a log being loaded, unless that goes on and on.
        is_live = lag_s <= _MOST_ZONES_APART_S or written_at - view.lag.since >= _RECENT_S
        return lag_s if is_recent and is_live and lag_s > _LEAST_LAG_S else None

    @property
    def may_need_profiles(self) -> bool:
        """Some count table lacks events. This is quicker to ask than each table."""
        if self.view.overflow:
            return True
        return any(w.lacks_compacted_events or unstored_of(w.summary) for w in self.view.windows)

    @property
    def figures(self) -> object:
        """While this is the same, so are the estimates and intervals of all its tables."""
        view = self.view
        windows = [(w.length, w.summary, w.lacks_compacted_events) for w in view.windows]
        return view.all, view.overflow, windows, view.derived, view.spreads, view.unsketched

    def has(self, choice: int | None) -> bool:
        if choice is None:
            return self.view.all is not None
        return self._window(choice) is not None

    def range_for(self, choice: WindowChoice) -> tuple[int, int] | None:
        """The time that ends now, for a window that the stream does not keep running."""
        if not isinstance(choice, int) or self.has(choice) or self.error:
            return None
        now = self.view.clock
        return (max(now - choice, 0), now + 1) if self.settings.step_s else None

    def is_behind(self, choice: WindowChoice) -> bool:
        window = self._window(choice)
        return window is not None and window.behind

    def table(self, choice: WindowChoice) -> Table:
        """The shortest window of a stream that has none is all time."""
        if window := self._window(choice):
            return self._window_table(window)
        if self.view.all is None or isinstance(choice, int):
            raise self._unknown_window(choice)
        table = Table(decode_summary(self.view.all))
        if overflow := self.view.overflow:
            compacted = overflow.compacted.summary if overflow.compacted else Summary()
            table.summary += compacted
            table.awaits_compaction = compacted.n < overflow.events
            table.needs_profiles = overflow.overlaps
        return table

    def table_or_nearest(self, choice: WindowChoice) -> Table:
        """For a listing, which must show a stream that keeps only windows, or only history."""
        if choice != "shortest" and self.has(choice):
            return self.table(choice)
        if self.view.windows or self.has(None):
            return self.table("shortest")
        return Table(Summary())

    def tables(self) -> list[Table]:
        choices = [None, *(window.length for window in self.view.windows)]
        return [self.table(choice) for choice in choices if self.has(choice)]

    def _window(self, choice: WindowChoice) -> StoredWindow | None:
        """They are stored shortest first."""
        return next((w for w in self.view.windows if choice in (w.length, "shortest")), None)

    def _window_table(self, window: StoredWindow) -> Table:
        summary, old = decode_summary(window.summary), self.view.unsketched
        table = Table(summary, window.length, window.start, window.end, window.behind)
        # Format 1 did not sketch what its steps turned away.
        if old is None or old.written_until <= window.start:
            table.needs_profiles = summary.unstored > 0 or window.lacks_compacted_events
            table.lacks_compacted_events = summary.unstored == 0 and window.lacks_compacted_events
        return table

    def _unknown_window(self, choice: WindowChoice) -> EntropydError:
        windows = [format_duration(window.length) for window in self.view.windows]
        if isinstance(choice, int):
            lack = f"keeps no counts of the last {format_duration(choice)}"
        else:
            lack = "keeps no all-time counts"
        offer = f"its windows are {', '.join(windows)}" if windows else "it has no windows"
        return EntropydError(
            Code.UNKNOWN_WINDOW, f"stream {self.name} {lack}; {offer}", windows=windows
        )
