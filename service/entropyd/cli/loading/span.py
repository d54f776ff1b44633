"""The times that a load covers, and how finely history keeps them."""

from entropyd.cli.inputs import sources
from entropyd.cli.loading.spool import time_text
from entropyd.core.stream_settings import Settings
from entropyd_client import StreamDescription

_DEFAULTS = Settings()


class Span:
    """The first and last event times, which show at a glance when dates were misread."""

    def __init__(self) -> None:
        self._ends: list[int] = []

    def widen(self, part: sources.Part) -> None:
        tallies = part.batch.streams.values()
        seconds = [second for tally in tallies for second in tally if second is not None]
        if seconds := seconds + self._ends:
            self._ends = [min(seconds), max(seconds)]

    def as_json(self) -> dict[str, str | None]:
        first, last = map(time_text, self._ends) if self._ends else (None, None)
        return {"first_time": first, "last_time": last}

    def lines(self, stream: StreamDescription | None) -> list[str]:
        """`stream` is one that the load went to, if it can be read."""
        if not self._ends:
            return []
        times = f"Event times: {' to '.join(map(time_text, self._ends))}."
        if stream and stream.kept_from:
            return [times, self._as_kept(stream)]
        if self._ends[1] - self._ends[0] < _DEFAULTS.history * _DEFAULTS.lengths_s[0]:
            return [times]
        return [
            times,
            f"With default settings, history keeps the newest {_DEFAULTS.history:,} minutes, "
            f"{_DEFAULTS.hourly_history} hours and {_DEFAULTS.daily_history} days with events.",
        ]

    def _as_kept(self, stream: StreamDescription) -> str:
        kept, step, (first, last) = stream.kept_from, stream.settings.step, self._ends
        if kept is None or step is None:
            return f"{stream.stream} has no step, so it keeps no history."
        tiers = {f"in {step} steps": kept.steps, "by the hour": kept.hours, "by the day": kept.days}
        phrases: list[str] = []
        for how, floor in tiers.items():
            since = int(floor.timestamp()) if floor else 0
            if since <= first:
                rest = f"{'the rest' if phrases else 'them all'} {how}"
                return f"History keeps {', and '.join([*phrases, rest])}."
            if since <= last:
                phrases.append(f"those from {time_text(since)} {how}")
                last = since - 1
        return f"History keeps only {', and '.join(phrases) or 'newer events'}."
