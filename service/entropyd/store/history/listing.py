"""Listing the stored periods of a stream."""

from collections.abc import Sequence
from functools import partial

from entropyd.store.history.filing import Filing
from entropyd.store.history.outline import Outline, Points
from entropyd.store.history.profiles import HistoryChanged
from entropyd.store.scripts.calls import END_OF_TIME, Calls, Span
from entropyd.store.scripts.encoding import TIERS, Tier
from entropyd.store.scripts.replies import HistoryState, StoredPoint
from entropyd.store.shards import Shards, joint_state

_POINTS_A_CALL = 5_000


class Listing:
    def __init__(self, calls: Calls, shards: Shards, filing: Filing) -> None:
        self._calls = calls
        self._shards = shards
        self._filing = filing

    async def with_empty_inboxes(self, name: str) -> dict[str, HistoryState]:
        async def emptied(part: str) -> HistoryState:
            reply = await self._calls.periods(part)
            return await self._filing.empty_inbox(part, reply.checked(part).state)

        return await self._shards.each(name, emptied, lambda state: state.settings)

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
        found = await self._shards.each(name, listed, lambda result: result[0].settings)
        state = joint_state([state for state, _ in found.values()])
        return Outline(state, tiers, {part: points for part, (_, points) in found.items()})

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
