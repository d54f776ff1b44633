"""What one worker's routes share."""

import time

from fastapi import Request

from entropyd.api.intake import Intake, Upload, Uploads
from entropyd.api.metrics import Scraping, ServiceMetrics
from entropyd.api.queries import EventsQuery
from entropyd.core.config import Config
from entropyd.engine import Engine
from entropyd.store import Clock

_QUERIES_REMEMBERED = 1_000


class Worker:
    def __init__(self, config: Config, clock: Clock | None) -> None:
        self.now = clock or time.time
        self.metrics = ServiceMetrics()
        self.engine = Engine(config, clock, self.metrics.count_message, self.metrics.count_refused)
        self.metrics.expect_messages(target.label for target in self.engine.delivery.targets)
        self.store = self.engine.store
        self.scraping = Scraping(self.engine)
        self.uploads = Uploads(config.limits)
        self.intake = Intake(self.engine, self.metrics, config.limits, self.now)
        self.valid_queries: dict[bytes, EventsQuery] = {}
        """Query strings that the events route has accepted. Only these take the thin path."""

    def remember_valid(self, query_string: bytes, query: EventsQuery) -> None:
        if len(self.valid_queries) >= _QUERIES_REMEMBERED:
            self.valid_queries.clear()
        self.valid_queries[query_string] = query

    def upload(self, request: Request) -> Upload:
        return Upload(self.uploads, request.scope, request.receive)

    async def close(self) -> None:
        await self.engine.close()


def worker_of(request: Request) -> Worker:
    worker: Worker = request.app.state.worker
    return worker
