"""Each feed's samples: one for each step, and one for each of its newest major incidents.

Lua cannot unpack them, so a worker merges them, and a script puts back what has not changed since.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection, Mapping, Sequence
from hashlib import sha1
from random import Random
from typing import Literal, NamedTuple

from entropyd.core.errors import Code, EntropydError
from entropyd.core.settings import Settings
from entropyd.samples.sample import Sample, merged, without_streams
from entropyd.store import scripts
from entropyd.store.calls import END_OF_TIME, Calls
from entropyd.store.layout import decode_settings

_INCIDENTS_KEPT, _RECORDS_AN_INCIDENT = 40, 384
_SAMPLES_A_CALL = 100
_WORTH_A_THREAD = 10
_TRIES = 20


class _Span(NamedTuple):
    start: int
    end: int

    @property
    def field(self) -> str:
        return f"{self.start}:{self.end}"


class StoredSample(NamedTuple):
    """As a backup holds it."""

    of: Literal["step", "incident"]
    start: int
    end: int
    packed: bytes


class Samples:
    def __init__(self, calls: Calls) -> None:
        self._link = calls.link
        self._keys = calls.keys
        self._random = Random()

    async def settings_of(self, stream: str) -> Settings | None:
        stored = await self._link.command("HGET", self._keys.state(stream), "settings")
        return decode_settings(stored.decode()) if stored else None

    async def add(self, feed: str, samples: Sequence[Sample], size: int, kept: int) -> None:
        """Each is of one step, and they are oldest first."""
        new = {_Span(sample.start, sample.end): sample for sample in samples[-kept:]}

        def with_new(span: _Span, stored: bytes) -> bytes:
            parts = [Sample.from_bytes(stored), new[span]] if stored else [new[span]]
            return merged(parts, *span, size, self._random).to_bytes(size)

        await self._replace(self._keys.samples(feed)[0], list(new), with_new, kept)

    async def keep(self, feed: str, start: int, latest_end: int, steps: Sequence[Sample]) -> None:
        """As one, for an incident. It outlasts them."""
        whole = merged(steps, steps[0].start, steps[-1].end, _RECORDS_AN_INCIDENT, self._random)
        key, packed = self._keys.samples(feed)[1], whole.to_bytes(_RECORDS_AN_INCIDENT)
        await self._replace(key, [_Span(start, latest_end)], lambda *_: packed, _INCIDENTS_KEPT)

    async def between(self, feed: str, after_s: int, before_s: int) -> list[Sample]:
        """Oldest first. An incident's stands in for its steps once the first of them is gone."""
        steps_key, incidents_key = self._keys.samples(feed)
        steps, incidents = await asyncio.gather(*map(self._spans, (steps_key, incidents_key)))
        orphans = [it for it in incidents if not steps or it.start < steps[0].start]
        packed: list[bytes] = []
        for key, spans in (incidents_key, orphans), (steps_key, steps):
            wanted = [it for it in spans if it.end > after_s and it.start < before_s]
            packed += [stored async for _, stored in self._values(key, wanted) if stored]

        def unpacked() -> list[Sample]:
            found: list[Sample] = []
            for sample in map(Sample.from_bytes, packed):
                if sample.end > after_s and sample.start >= (found[-1].end if found else 0):
                    found.append(sample)
            return found

        return await asyncio.to_thread(unpacked) if packed else []

    async def drop_steps(self, feed: str, before_s: int) -> None:
        key = self._keys.samples(feed)[0]
        if old := [span.field for span in await self._spans(key) if span.start < before_s]:
            await self._link.command("HDEL", key, *old)

    async def exist(self, feed: str) -> bool:
        return any([await self._link.command("EXISTS", key) for key in self._keys.samples(feed)])

    async def delete(self, feed: str) -> None:
        for key in self._keys.samples(feed):
            await self._link.command("UNLINK", key)

    async def forget(self, feed: str, streams: Collection[str], until: int = END_OF_TIME) -> None:
        """Take out what these streams counted. They had no events after `until`."""

        def without(_: _Span, stored: bytes) -> bytes:
            if not stored:
                return b""
            sample = Sample.from_bytes(stored)
            rest = without_streams(sample, feed, streams)
            return stored if rest == sample else rest.to_bytes(len(sample)) if rest else b""

        for key in self._keys.samples(feed):
            await self._replace(
                key, [it for it in await self._spans(key) if it.start <= until], without
            )

    async def export(self, feed: str) -> AsyncIterator[StoredSample]:
        steps_key, incidents_key = self._keys.samples(feed)
        for key in steps_key, incidents_key:
            async for span, stored in self._values(key, await self._spans(key)):
                if stored:
                    yield StoredSample("step" if key == steps_key else "incident", *span, stored)

    async def restore(self, feed: str, samples: Sequence[StoredSample]) -> None:
        """Any that the feed has are left as they are."""
        for key, of in zip(self._keys.samples(feed), ("step", "incident"), strict=True):
            own = {_Span(it.start, it.end): it.packed for it in samples if it.of == of}
            await self._replace(key, list(own), _unless_stored(own))

    async def _spans(self, key: str) -> list[_Span]:
        fields = await self._link.command("HKEYS", key)
        return sorted(_Span(*map(int, field.split(b":"))) for field in fields)

    async def _values(self, key: str, spans: Sequence[_Span]) -> AsyncIterator[tuple[_Span, bytes]]:
        """Empty for one that is not there."""
        for at in range(0, len(spans), _SAMPLES_A_CALL):
            some = spans[at : at + _SAMPLES_A_CALL]
            values = await self._link.command("HMGET", key, *(span.field for span in some))
            for span, stored in zip(some, values, strict=True):
                yield span, stored or b""

    async def _replace(
        self,
        key: str,
        spans: Sequence[_Span],
        change: Callable[[_Span, bytes], bytes],
        kept: int = 0,
    ) -> None:
        for at in range(0, len(spans), _SAMPLES_A_CALL):
            await self._replace_some(key, spans[at : at + _SAMPLES_A_CALL], change, kept)

    async def _replace_some(
        self, key: str, spans: Sequence[_Span], change: Callable[[_Span, bytes], bytes], kept: int
    ) -> None:
        def changed(old: Mapping[_Span, bytes]) -> dict[_Span, bytes]:
            return {span: change(span, stored) for span, stored in old.items()}

        new = None
        for _ in range(_TRIES):
            old = {span: stored async for span, stored in self._values(key, spans)}
            if old == new:  # The last call was sent twice, because its first reply was lost.
                return
            is_long = len(old) > _WORTH_A_THREAD
            new = await asyncio.to_thread(changed, old) if is_long else changed(old)
            triples = [
                (span.field, sha1(old[span], usedforsecurity=False).hexdigest(), new[span])
                for span in spans
                if new[span] != old[span]
            ]
            arguments = [kept, *(each for triple in triples for each in triple)]
            if not triples or await self._link.call(scripts.PUT_SAMPLES, [key], arguments):
                return
        raise EntropydError(Code.OVERLOADED, "the feed's sample keeps changing; try again")


def _unless_stored(packed: Mapping[_Span, bytes]) -> Callable[[_Span, bytes], bytes]:
    return lambda span, stored: stored or packed[span]
