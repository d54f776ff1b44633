"""The routes, in the order that the API description lists them."""

from entropyd.api.routes import (
    events,
    feeds,
    groups,
    incidents,
    pages,
    probes,
    readings,
    streams,
    timeline,
    transfer,
)

ROUTERS = (
    events.router,
    feeds.router,
    readings.router,
    timeline.router,
    groups.router,
    incidents.router,
    streams.router,
    transfer.router,
    probes.router,
    pages.router,
)
