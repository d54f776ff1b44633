"""A sweep's round of telling: of every feed's incidents, and of the service's own troubles."""

import time
from collections.abc import Mapping, Sequence

from entropyd.core.errors import Code, EntropydError
from entropyd.services.admission import Admission
from entropyd.services.alarms.scoring import Scoring
from entropyd.services.incidents import troubles
from entropyd.services.incidents.finding import FeedState, feed_states
from entropyd.services.incidents.records import FeedRecords
from entropyd.services.isolation import isolated
from entropyd.store import Clock, Snapshot, Store, Update


class Telling:
    def __init__(
        self,
        store: Store,
        scoring: Scoring,
        admission: Admission,
        targets: Sequence[str],
        clock: Clock | None,
    ) -> None:
        """`targets` has the key of each. With none, incidents only get their ids."""
        self.has_targets = bool(targets)
        self._store = store
        self._scoring = scoring
        self._admission = admission
        self._targets = targets
        self._clock = clock or time.time

    async def tell(self, stored: Mapping[str, str], snapshots: Sequence[Snapshot]) -> None:
        """`snapshots` are of all streams, with their scores up to date.

        The records must have been read first, so that a worker with older streams changes nothing.
        """
        mutes, states = await self._store.mutes.all(), feed_states(snapshots, self._scoring)
        recorded = {it for it in stored if not it.startswith(troubles.SUBJECT_MARK)}
        updates = []
        for feed in sorted(states.keys() | recorded):
            state = states.get(feed) or FeedState([], self._scoring)
            records = FeedRecords(stored.get(feed))
            with isolated(f"telling of the incidents of {feed}"):
                await self._advance(records, state, mutes)
                if feed not in states:  # Its streams have been deleted.
                    records.forget_ended()
                if (record := records.encoded()) != records.stored:
                    updates.append(Update(feed, records.stored, record, records.notices))
        await self._store.told.update(updates, self._targets)

    async def tell_of_troubles(self) -> None:
        if not self.has_targets:
            return
        seen = self._admission.take_refusals()
        try:
            await self._store.health.check_ready()
        except EntropydError as error:
            if (cause := self._store.health.explained(error)).code is Code.STORE_FULL:
                seen[cause.code] = cause.detail
        updates = troubles.updates_of(seen, await self._store.told.records(), int(self._clock()))
        await self._store.told.update(updates, self._targets)

    async def _advance(
        self, records: FeedRecords, state: FeedState, mutes: Mapping[str, int]
    ) -> None:
        starts = [at for at in (state.active_since(), records.firing_since()) if at is not None]
        since = min(starts, default=None)
        if since is not None:
            incidents = records.named(await state.incidents(since, mutes))
            if self.has_targets:
                records.tell(incidents, state.is_news, state.unknown)
        records.forget_old(int(self._clock()), since)
