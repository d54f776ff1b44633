"""From the store to the gauges of each stream."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence

from entropyd.api.responses import render
from entropyd.api.responses.metrics import StreamRow, WindowRow, render_streams, window_lines
from entropyd.core.errors import EntropydError
from entropyd.estimation import estimate
from entropyd.estimation.reading import robust_ends
from entropyd.services import Services
from entropyd.services.alarms.trend import Trend, has_ended
from entropyd.services.readings import Reading
from entropyd.store import Snapshot

_RENEWING_S = 0.15


class Scraping:
    """Most streams have not changed since the last scrape, so their lines are kept."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._kept: dict[str, tuple[object, list[str]]] = {}

    async def streams(self, prefix: str) -> bytes:
        services = self._services
        with services.sweeper.way.taken():
            try:
                snapshots = await services.store.reader.survey(prefix)
                changed = [each for each in snapshots if self._lines_kept(each) is None]
                await services.readings.renew(changed, within_s=_RENEWING_S)
                trends = await services.scoring.trends(snapshots, within_s=_RENEWING_S)
            except EntropydError:
                return render_streams(None)  # The service's own metrics matter most just now.
            return await asyncio.to_thread(render_streams, self._rows(prefix, snapshots, trends))

    def _lines_kept(self, snapshot: Snapshot) -> list[str] | None:
        figures, lines = self._kept.get(snapshot.name, (None, None))
        return lines if figures == snapshot.figures else None

    def _rows(
        self, prefix: str, snapshots: Sequence[Snapshot], trends: Mapping[str, Trend]
    ) -> Iterator[StreamRow]:
        readings = self._services.readings
        kept = {name: each for name, each in self._kept.items() if not name.startswith(prefix)}
        for snapshot in snapshots:
            lines = self._lines_kept(snapshot) or window_lines(
                snapshot.name,
                (_window_row(readings.of_snapshot(snapshot, t)) for t in snapshot.tables()),
            )
            kept[snapshot.name] = snapshot.figures, lines
            trend = trends.get(snapshot.name)
            latest = trend.latest if trend else None
            going_on = trend.change if trend and not has_ended(snapshot, trend) else None
            yield StreamRow(
                snapshot.name,
                lines,
                latest.score if latest else None,
                latest.end if latest else None,
                readable=snapshot.error is None,
                incident=going_on.cause.kind if going_on else None,
                lag_s=snapshot.lag_s,
            )
        self._kept = kept


def _window_row(found: Reading) -> WindowRow:
    adjusted = estimate(found.table.summary)
    ends = (adjusted.interval.lower, adjusted.interval.upper) if adjusted.interval else None
    if ends and found.spread:
        ends = robust_ends(adjusted.entropy or 0.0, ends, found.spread, 0.95)
    return WindowRow(render.duration(found.table.window_s), adjusted, ends)
