"""The sweeper's work on a feed: scoring its steps, and then storing and telling of its incidents.

Nothing else scores. A request that needs current figures has its feeds taken up at once, and waits.
"""

import asyncio
import random
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from entropyd.core.config import Config
from entropyd.core.errors import Code
from entropyd.core.names import feed_part, group_of, may_have
from entropyd.incidents.notifying import Notifier
from entropyd.incidents.progress import Watch, is_due, rules_of, sum_of
from entropyd.incidents.rounds import Round
from entropyd.incidents.stored import FeedState, feed_states, state_in
from entropyd.incidents.updating import FeedUpdate, is_outdated
from entropyd.store import Clock, SharedTasks, Snapshot, Store, for_each
from entropyd.store.tasks import BackgroundPause, isolated

_FEEDS_AT_ONCE, _STREAMS_AT_ONCE = 4, 2
"""One computes while another waits for Redis. More would only fight for the interpreter."""


class Monitor:
    def __init__(
        self, store: Store, config: Config, notifier: Notifier, clock: Clock | None
    ) -> None:
        self.pause = BackgroundPause()
        self.watch = Watch(clock)
        self._store, self._notifier = store, notifier
        self._keeps_samples = config.sample > 0
        self._updates: SharedTasks[None] = SharedTasks()

    async def catch_up(
        self, streams: Iterable[Snapshot], prefix: str = "", within_s: float | None = None
    ) -> None:
        """On the feeds that may have a prefix. `streams` has all of theirs, with their trends."""
        by_feed: dict[str, list[Snapshot]] = defaultdict(list)
        for stream in streams:
            by_feed[feed_part(stream.name)].append(stream)
        states: dict[str, FeedState] = {}
        mutes: Collection[str] = ()
        # The Cluster node that holds these may be away, and the streams' nodes not.
        with isolated("reading the feeds' states"):
            await self._store.migrate()
            states = feed_states(await self._store.incidents.states())
            mutes = await self._store.mutes.all()
        feeds = [
            feed
            for feed in by_feed.keys() | states.keys()
            if may_have(feed, prefix)
            and is_outdated(states.get(feed, FeedState()), by_feed[feed], mutes)
        ]
        await self.update(feeds, within_s)

    async def with_scores(
        self, streams: Sequence[Snapshot], within_s: float | None = None
    ) -> Sequence[Snapshot]:
        """The same streams, once their settled steps are scored or the time is up."""
        feeds = {feed_part(each.name) for each in streams if is_due(each)}
        await self.update(list(feeds), within_s)
        for stream in filter(is_due, streams):
            with isolated(f"reading the scores of {stream.name}"):
                stream.view.trend = await self._store.scores.progress(stream.name)
        return streams

    async def close(self) -> None:
        await self._updates.close()

    async def update(self, feeds: list[str], within_s: float | None) -> None:
        async def update(feed: str) -> None:
            with isolated(f"updating the incidents of {feed}"), self.watch.noting_outages():
                await self._updates.afresh(feed, partial(self._update, feed))

        random.shuffle(feeds)  # So that workers share the work, and a deadline starves no feed.
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                await for_each(feeds, update, min(len(feeds), _FEEDS_AT_ONCE))

    async def _update(self, feed: str) -> None:
        store, asked = self._store, dict[str, Snapshot]()
        while True:
            # The state comes first, so that a worker with older streams changes nothing.
            state, is_known = None, False
            with isolated(f"reading the state of {feed}"):
                await store.migrate()
                state, is_known = await store.incidents.state(feed), True
            streams = await store.reader.feed(feed)
            if is_known and not asked and not is_outdated(state_in(state), streams, mutes=()):
                return  # Another worker came first.
            groups = await self._groups(streams)
            if asked and not any(is_due(it, asked.get(it.name)) for it in streams):
                break
            asked = asked or {each.name: each for each in streams}
            if await self._score_all(groups, streams) and await self._score_all(
                [(each, [each]) for each in streams], streams
            ):
                break
        await self._drop_old_samples(feed, streams)
        if is_known:
            sums = [group for group, _ in groups]
            await FeedUpdate(store, self._notifier, feed, state, streams, sums).run()

    async def _groups(self, streams: Sequence[Snapshot]) -> list[tuple[Snapshot, list[Snapshot]]]:
        """The sum of each, and its members. It has none while one's node is away."""
        by_group: dict[str, list[Snapshot]] = defaultdict(list)
        for stream in streams:
            if group := group_of(stream.name):
                by_group[group].append(stream)
        found = []
        for name, members in by_group.items():
            if len(alike := _scored_alike(members)) > 1:
                is_away = any(
                    it.error and it.error.code is Code.STORE_UNAVAILABLE for it in members
                )
                with isolated(f"reading the scores of {name}"):
                    whole = sum_of(name, alike, await self._store.scores.progress(name))
                    found.append((whole, [] if is_away else alike))
        return found

    async def _score_all(
        self, subjects: Iterable[tuple[Snapshot, list[Snapshot]]], feed: Sequence[Snapshot]
    ) -> bool:
        """False if another worker came first with one of them."""
        due = [(subject, members) for subject, members in subjects if members and is_due(subject)]
        overtaken = []

        async def score(pair: tuple[Snapshot, list[Snapshot]]) -> None:
            subject, members = pair
            with isolated(f"scoring {subject.name}"), self.watch.noting_outages():
                while is_due(subject):
                    await self.pause.wait()
                    if not await Round(self._store, self.watch, subject, members, feed).run():
                        overtaken.append(subject)
                        return

        random.shuffle(due)
        await for_each(due, score, min(len(due), _STREAMS_AT_ONCE))
        return not overtaken

    async def _drop_old_samples(self, feed: str, streams: Sequence[Snapshot]) -> None:
        kept = ((it.settings.history, it.kept_from[0]) for it in streams if not it.error)
        with isolated(f"dropping the old samples of {feed}"):
            if not self._keeps_samples:
                await self._store.samples.delete(feed)
            elif floor := max(kept, default=(0, 0))[1]:
                await self._store.samples.drop_steps(feed, floor)


def _scored_alike(members: Iterable[Snapshot]) -> list[Snapshot]:
    """The most that have the same step and the same rules."""
    by_settings: Mapping[object, list[Snapshot]] = defaultdict(list)
    for member in members:
        if not member.error and member.view.steps and member.settings.sensitivity != "off":
            by_settings[member.settings.step_s, rules_of(member.settings)].append(member)
    return max(by_settings.values(), key=len, default=[])
