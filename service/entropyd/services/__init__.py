"""What a request does across formats, estimation and the store. Nothing here knows HTTP."""

import asyncio
from collections.abc import Callable

from entropyd.core.service_config import Config
from entropyd.services.admission import Admission
from entropyd.services.alarms.scoring import Scoring
from entropyd.services.delivery import Delivery
from entropyd.services.feeds import Feeds
from entropyd.services.incidents.listing import Incidents
from entropyd.services.incidents.telling import Telling
from entropyd.services.parsing import BodyParsing
from entropyd.services.readings import Readings
from entropyd.services.series import Series
from entropyd.services.sweeper import Sweeper
from entropyd.store import Clock, Store


class Services:
    """One worker's store, and all that works on it."""

    def __init__(
        self,
        config: Config,
        clock: Clock | None = None,
        count_message: Callable[[str, bool], None] = lambda *_: None,
        count_refused: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.store = Store(config, clock)
        self.parsing = BodyParsing(config.limits)
        self.admission = Admission(self.store, count_refused)
        self.feeds = Feeds(self.store, config)
        self.readings = Readings(self.store)
        self.scoring = Scoring(self.store, clock)
        self.series = Series(self.store, self.scoring)
        self.delivery = Delivery(self.store, config.notify_urls, config.public_url, count_message)
        self.incidents = Incidents(self.store, self.scoring)
        targets = [target.key for target in self.delivery.targets]
        telling = Telling(self.store, self.scoring, self.admission, targets, clock)
        self.sweeper = Sweeper(self.store, self.readings, self.scoring, telling, clock)

    async def run(self) -> None:
        """The work in the background, until this is cancelled."""
        await asyncio.gather(self.sweeper.run(), self.feeds.keep_saved(), self._deliver())

    async def _deliver(self) -> None:
        await self.sweeper.has_migrated.wait()
        await asyncio.gather(*map(self.delivery.run, self.delivery.targets))

    async def close(self) -> None:
        self.parsing.close()
        await self.scoring.close()
        await self.readings.close()
        await self.store.close()
