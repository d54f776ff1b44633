"""Listing the stored periods of a stream, over all its shards."""

from collections.abc import Sequence
from functools import partial

from entropyd.store.history.filing import Filing
from entropyd.store.history.outline import Outline, Points
from entropyd.store.history.profiles import HistoryChanged
from entropyd.store.link import all_of
from entropyd.store.read.whole_streams import across_shards, joint_state
from entropyd.store.scripts.calls import END_OF_TIME, Calls, Span
from entropyd.store.scripts.encoding import TIERS, Tier
from entropyd.store.scripts.replies import HistoryState, StoredPoint
from entropyd.store.scripts.shards import other_shards

_POINTS_A_CALL = 5_000


class Listing:
    def __init__(self, calls: Calls, filing: Filing) -> None:
        self._calls = calls
        self._filing = filing

    async def with_empty_inboxes(self, name: str) -> dict[str, HistoryState]:
        async def emptied(shard: str) -> HistoryState:
            reply = await self._calls.periods(shard)
            return await self._filing.empty_inbox(shard, reply.checked(shard).state)

        first = await emptied(name)
        others = other_shards(name, first.settings)
        async with across_shards(self._calls, name):
            states = await all_of(list(map(emptied, others)))
        return dict(zip((name, *others), (first, *states), strict=True))

    async def outline(
        self,
        name: str,
        after: int,
        before: int,
        *,
        tiers: Sequence[Tier] = TIERS,
        limit: int = END_OF_TIME,
    ) -> Outline:
        listed = partial(self._listed, after=after, before=before, tiers=tiers, limit=limit)
        first = await listed(name)
        others = other_shards(name, first[0].settings)
        async with across_shards(self._calls, name):
            states, points = zip(first, *await all_of(list(map(listed, others))), strict=True)
        return Outline(joint_state(states), tiers, dict(zip((name, *others), points, strict=True)))

    async def _listed(
        self, name: str, *, after: int, before: int, tiers: Sequence[Tier], limit: int
    ) -> tuple[HistoryState, Points]:
        points: list[list[StoredPoint]] = [[] for _ in tiers]
        spans = [Span(tier, after, before, min(limit, _POINTS_A_CALL)) for tier in tiers]
        state = None
        while spans:
            reply = await self._calls.periods(name, spans)
            if state and reply.checked(name).state.filings != state.filings:
                raise HistoryChanged(state)
            state, more = reply.checked(name).state, []
            for span, page in zip(spans, reply.points, strict=True):
                points[span.tier] += page
                if len(page) == span.limit and (left := limit - len(points[span.tier])):
                    more.append(Span(span.tier, after, page[-1].start, min(left, _POINTS_A_CALL)))
            spans = more
        assert state is not None
        return state, points
