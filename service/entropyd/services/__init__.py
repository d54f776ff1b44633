"""What a request does across formats, estimation and the store. Nothing here knows HTTP."""

from entropyd.core.service_config import Config
from entropyd.services.change_scores import Scores
from entropyd.services.parsing import BodyParsing
from entropyd.services.readings import Readings
from entropyd.services.sweeper import Sweeper
from entropyd.store import Clock, Store


class Services:
    """One worker's store, and all that works on it."""

    def __init__(self, config: Config, clock: Clock | None = None) -> None:
        self.store = Store(config, clock)
        self.parsing = BodyParsing(config.limits)
        self.readings = Readings(self.store)
        self.scores = Scores(self.store, self.readings)
        self.sweeper = Sweeper(self.store, self.readings, self.scores)

    async def close(self) -> None:
        self.parsing.close()
        await self.readings.close()
        await self.store.close()
