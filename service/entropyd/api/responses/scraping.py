"""From the store to the gauges of each stream."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence

from entropyd.api.responses import render
from entropyd.api.responses.gauges import (
    StreamRow,
    render_incidents,
    render_store,
    render_streams,
    window_lines,
)
from entropyd.core.errors import EntropydError
from entropyd.estimation import Estimate
from entropyd.estimation.reading import reading
from entropyd.services import Services
from entropyd.services.alarms.trend import has_ended, trend_of
from entropyd.services.readings import Reading
from entropyd.store import Snapshot

_RENEWING_S, _RENEWED_STREAMS = 0.25, 1_000
"""Among more streams than this, a scrape would reach too few for its help to be worth the wait."""


class Scraping:
    """Most streams have not changed since the last scrape, so their lines are kept."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._kept: dict[str, tuple[object, list[str]]] = {}

    async def streams(self, prefix: str) -> bytes:
        services = self._services
        with services.sweeper.pause.requested():
            try:
                store = render_store(await services.store.health.status())
                snapshots = await services.store.reader.survey(prefix)
                if len(snapshots) <= _RENEWED_STREAMS:
                    await services.readings.renew(snapshots, within_s=_RENEWING_S)
                    await services.scoring.trends(snapshots, within_s=_RENEWING_S)
                incidents = render_incidents(await services.incidents.going_on(snapshots))
            except EntropydError:
                return render_streams(None)  # The service's own metrics matter most just now.
            streams = await asyncio.to_thread(render_streams, self._rows(prefix, snapshots))
            return store + streams + incidents

    def _rows(self, prefix: str, snapshots: Sequence[Snapshot]) -> Iterator[StreamRow]:
        readings = self._services.readings
        kept = {name: each for name, each in self._kept.items() if not name.startswith(prefix)}
        for snapshot in snapshots:
            figures, (last, lines) = snapshot.figures, self._kept.get(snapshot.name, (None, []))
            if figures != last:
                found = (readings.of_snapshot(snapshot, table) for table in snapshot.tables())
                lines = window_lines(snapshot.name, _by_window(found))
            kept[snapshot.name] = figures, lines
            trend = trend_of(snapshot)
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
                bytes=snapshot.view.bytes or None,
            )
        self._kept = kept


def _by_window(readings: Iterable[Reading]) -> dict[str, Estimate]:
    return {
        render.duration(each.table.window_s) or "all": reading(
            each.table.summary, each.spread, "nats", 0.95, "robust"
        )
        for each in readings
    }
