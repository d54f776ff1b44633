"""The routes, in the order that the API description lists them."""

from entropyd.api.routes import events, incidents, operations, readings, samples, senders, streams

ROUTERS = (
    events.router,
    events.feeds_router,
    samples.router,
    senders.router,
    readings.router,
    incidents.history_router,
    readings.groups_router,
    incidents.router,
    streams.router,
    operations.router,
    operations.pages_router,
)
