"""Which streams and feeds there are, creating and deleting them, and how the store stands."""

import asyncio
import shutil
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from entropyd.core.errors import Code, EntropydError
from entropyd.core.names import feed_part
from entropyd.core.settings import Given, Settings
from entropyd.core.tallies import MAX_EVENTS
from entropyd.protocol import FollowedFile
from entropyd.store.calls import END_OF_TIME, Calls
from entropyd.store.embedded.disk import FULL_MARK
from entropyd.store.files import Files
from entropyd.store.layout import CHUNK, SHARD_MARK, decode_settings, encode_settings
from entropyd.store.link import Link, Usage, for_each
from entropyd.store.replies import ConfigureReply, View
from entropyd.store.samples import Samples
from entropyd.store.shards import ShardCalls, Shards

_AT_ONCE = 32


class Refusals(NamedTuple):
    """Events for streams past the limit, and the last such stream and time."""

    events: int
    stream: str
    at: int


class Registry:
    def __init__(self, calls: Calls, max_streams: int) -> None:
        self._calls = calls
        self.limit = max_streams

    async def admit(self, names: Sequence[str], *, all_or_none: bool = False) -> set[str]:
        """List the names that fit under the limit, and return the others."""
        register = partial(self._calls.register, limit=self.limit, all_or_none=all_or_none)
        if all_or_none:
            # One more than the limit is enough to be refused, and keeps the call short.
            return set(await register(names[: self.limit + 1]))
        refused: set[str] = set()
        for at in range(0, len(names), CHUNK):
            refused.update(await register(names[at : at + CHUNK]))
        return refused

    def limit_error(self, name: str) -> EntropydError:
        return EntropydError(
            Code.TOO_MANY_STREAMS,
            f"stream {name} would pass the limit of {self.limit} streams. Delete some, "
            "set expire, group by a field with fewer values, or raise --max-streams",
        )

    async def note_refusal(self, name: str, events: int) -> None:
        """For every instance to show. A resent call adds twice, which does no harm here."""
        command, key = self._calls.link.command, self._calls.keys.refusals
        clock = self._calls.clock or time.time
        with suppress(EntropydError):
            await command("HINCRBY", key, "events", min(events, MAX_EVENTS))
            await command("HSET", key, "stream", name, "at", int(clock()))

    async def refusals(self) -> Refusals | None:
        stored = await self._calls.link.command("HGETALL", self._calls.keys.refusals)
        if b"at" not in stored:
            return None
        return Refusals(int(stored[b"events"]), stored[b"stream"].decode(), int(stored[b"at"]))

    async def size(self) -> int:
        return int(await self._calls.link.command("ZCARD", self._calls.keys.registry))

    async def confirm(self, name: str) -> None:
        """List a stream that exists, whatever the limit."""
        await self._calls.register_existing(name)

    async def forget(self, name: str) -> None:
        await self._calls.link.command("ZREM", self._calls.keys.registry, name)
        # A writer may have made the stream again. It lists the name after that and we look after
        # unlisting it, so one of us always leaves it listed.
        if not (await self._calls.read(name)).is_gone:
            await self.confirm(name)

    async def of_feed(self, feed: str) -> list[str]:
        """Not by its name as a prefix: the feed `s1` must not list `s10` and so on."""
        key, command = self._calls.keys.registry, self._calls.link.command
        spans = (f"[{feed}", f"[{feed}"), (f"[{feed}.", f"({feed}/"), (f"[{feed}:", f"({feed};")
        found = await asyncio.gather(*(command("ZRANGEBYLEX", key, *span) for span in spans))
        return [name.decode() for names in found for name in names]

    async def pages(self, prefix: str, after: str | None, size: int) -> AsyncIterator[list[str]]:
        start = f"({after}" if after is not None and after >= prefix else f"[{prefix}"
        end = b"(" + prefix.encode() + b"\xff"
        while True:
            found = await self._calls.link.command(
                "ZRANGEBYLEX", self._calls.keys.registry, start, end, "LIMIT", 0, size
            )
            names = [name.decode() for name in found]
            if names:
                yield names
            if len(names) < size:
                return
            start = f"({names[-1]}"


class Streams:
    def __init__(
        self, calls: ShardCalls, registry: Registry, samples: Samples, defaults: Settings
    ) -> None:
        self._calls = calls
        self._samples = samples
        self._registry = registry
        self.defaults = defaults

    async def ensure(self, name: str, given: Given | None = None) -> Settings:
        """The stream's settings, after creating it with these over the defaults if need be."""
        while (view := await self._read(name)).is_gone:
            await self._create(name, self.defaults.changed(given) if given else self.defaults)
        return decode_settings(view.checked(name).settings)

    async def configure(self, name: str, given: Given) -> bool:
        """Create or change a stream, from settings in their JSON form. True if it is new."""
        while True:
            view = await self._read(name)
            if view.is_gone:
                reply = await self._create(name, self.defaults.changed(given))
            else:
                old = decode_settings(view.checked(name).settings)
                settings = encode_settings(old.changed(given))
                reply = await self._calls.configure(name, settings=settings, expected=view.settings)
                if reply.status == "conflict":
                    raise _conflict(name, old, reply.detail)
            if reply.status != "outdated" and not reply.is_gone:
                reply.checked(name)
                await self._calls.read(name)  # That gives any other shards the settings.
                return reply.created

    async def delete(self, name: str) -> None:
        existed = await self._delete_keys(name)
        await self._forget([name])
        if not existed:
            raise View(status="missing").error(name)

    async def delete_all(self, prefix: str) -> int:
        """Returns how many there were. If one cannot be deleted, it raises after the rest are."""
        gone, failures = dict[str, bool](), list[EntropydError]()

        async def delete(name: str) -> None:
            try:
                gone[name] = await self._delete_keys(name)
            except EntropydError as error:
                failures.append(error)

        async for names in self._registry.pages(prefix, None, CHUNK):
            await for_each(names, delete, _AT_ONCE)
        await self._forget(list(gone))
        if failures:
            raise failures[0]
        return sum(gone.values())

    async def expire(self, name: str, created_ms: int, last_second: int) -> bool:
        """Delete a stream that has been idle for its `expire`, unless a write comes first."""
        if is_erased := await self._calls.erase(name, created_ms, if_expired=True):
            await self.unlist_if_gone(name, last_second)
        return is_erased

    async def unlist_if_gone(self, name: str, last_second: int = END_OF_TIME) -> None:
        """Finish what a worker that died while creating or deleting the stream left undone."""
        if (await self._read(name)).is_gone:
            await self._forget([name], last_second)

    async def _delete_keys(self, name: str) -> bool:
        view = await Shards(self._calls).read(name)
        if view.is_damaged:
            await self._unlink_by_scan(name)
        elif view.status != "missing":
            await self._erase(name, view.created_ms)
        return view.status != "missing"

    async def _forget(self, names: Sequence[str], last_second: int = END_OF_TIME) -> None:
        """They stay listed until the samples hold nothing of them, so a sweep would finish that."""
        by_feed: dict[str, set[str]] = defaultdict(set)
        for name in names:
            by_feed[feed_part(name)].add(name)

        async def forget(feed: str) -> None:
            if await self._samples.exist(feed):
                if by_feed[feed].issuperset(await self._registry.of_feed(feed)):
                    await self._samples.delete(feed)
                else:
                    await self._samples.forget(feed, by_feed[feed], last_second)
            await for_each(by_feed[feed], self._registry.forget, min(len(by_feed[feed]), _AT_ONCE))

        await for_each(by_feed, forget, min(len(by_feed), _AT_ONCE))

    async def prepare_import(self, name: str, shards: int | None) -> int | None:
        """List a name that an import is about to take. Returns the shards that it must have."""
        view = await self._read(name)
        if view.status == "ok" and view.updated_ms is None:
            made = decode_settings(view.settings)
            if shards not in (None, made.shards):
                raise _conflict(name, made, "shards")
            shards = made.shards
        await self._admit(name)
        return shards

    async def _admit(self, name: str) -> None:
        if await self._registry.admit([name]):
            raise self._registry.limit_error(name)

    async def _read(self, name: str) -> View:
        """A deletion that it finds unfinished is finished."""
        view = await self._calls.read(name)
        if view.status == "deleting":
            await self._erase(name, view.created_ms)
        return view

    async def _create(self, name: str, settings: Settings) -> ConfigureReply:
        await self._admit(name)
        reply = await self._calls.configure(name, settings=encode_settings(settings), expected=None)
        await self._registry.confirm(name)
        return reply

    async def _erase(self, name: str, created_ms: int) -> None:
        try:
            await self._calls.erase(name, created_ms)
        except EntropydError as error:
            if error.code is not Code.STREAM_DAMAGED:
                raise
            await self._unlink_by_scan(name)

    async def _unlink_by_scan(self, name: str) -> None:
        """For a stream whose state no longer says which keys it has."""
        link, keys = self._calls.link, self._calls.keys
        found = await link.scan_keys(keys.base(name) + "*")
        found += await link.scan_keys(keys.base(f"{name}{SHARD_MARK}*") + "*")
        # The state goes last, or a write could make the stream anew among what is left.
        for key in sorted(found, key=lambda key: key.decode() == keys.state(name)):
            await link.command("UNLINK", key)


def _conflict(name: str, old: Settings, setting: str) -> EntropydError:
    if setting == "shards":
        why = f"it was made with shards set to {old.shards}, which only an import can change"
    elif setting == "step_s":
        step = old.as_json()["step"]
        why = f"its events were counted with a step of {step}" if step else "its events had no step"
    elif old.all_time:
        why = "turning all_time off would discard its all-time counts"
    else:
        why = "its earlier events were not counted for all time"
    return EntropydError(
        Code.SETTINGS_CONFLICT,
        f"stream {name} cannot follow this change: {why}. Delete it first, or use another name",
    )


class SavedFeeds:
    def __init__(self, calls: Calls) -> None:
        self._command = calls.link.command
        self._key = calls.keys.feeds

    async def get(self, prefix: str) -> bytes | None:
        stored: bytes | None = await self._command("HGET", self._key, prefix)
        return stored

    async def all(self) -> list[bytes]:
        stored = await self._command("HGETALL", self._key)
        return [stored[prefix] for prefix in sorted(stored)]

    async def put(self, prefix: str, definition: bytes) -> bool:
        """True if it is new."""
        return bool(await self._command("HSET", self._key, prefix, definition))

    async def delete(self, prefix: str) -> bool:
        return bool(await self._command("HDEL", self._key, prefix))


@dataclass(frozen=True, slots=True)
class Status:
    unwritable: str | None
    """Why writes are refused, if they are."""
    nodes: list[Usage]
    disk_free: int | None
    streams: int
    max_streams: int
    refusals: Refusals | None
    files: list[FollowedFile]


class Health:
    def __init__(self, link: Link, registry: Registry, files: Files, data_dir: str | None) -> None:
        self._files = files
        self.check_ready = link.check_ready
        self.check_readable = link.check_readable
        self._link = link
        self._registry = registry
        self._data_dir = Path(data_dir) if data_dir else None

    async def status(self) -> Status:
        """Of the nodes that answer. Raises only if the list of streams cannot be read."""
        streams = await self._registry.size()
        unwritable, nodes, refusals, files = await asyncio.gather(
            self._why_unwritable(), self._link.usage(), self._refusals(), self._followed()
        )
        if self._is_disk_full():
            nodes = [node._replace(memory_limit=None) for node in nodes]
        return Status(
            unwritable, nodes, self._disk_free(), streams, self._registry.limit, refusals, files
        )

    def explained(self, error: EntropydError) -> EntropydError:
        """Redis itself knows only that it is past a limit on memory."""
        if error.code not in (Code.STORE_FULL, Code.STORE_UNAVAILABLE) or not self._is_disk_full():
            return error
        return EntropydError(
            Code.STORE_FULL,
            "the disk of the data directory is nearly full. Delete streams or free some space, "
            "and writes are taken again",
        )

    async def _why_unwritable(self) -> str | None:
        try:
            await self._link.check_writable()
        except EntropydError as error:
            return self.explained(error).detail
        return None

    async def _refusals(self) -> Refusals | None:
        with suppress(EntropydError):
            return await self._registry.refusals()
        return None

    async def _followed(self) -> list[FollowedFile]:
        with suppress(EntropydError):
            return await self._files.followed()
        return []

    def _disk_free(self) -> int | None:
        if self._data_dir:
            with suppress(OSError):
                return shutil.disk_usage(self._data_dir).free
        return None

    def _is_disk_full(self) -> bool:
        return self._data_dir is not None and (self._data_dir / FULL_MARK).exists()
