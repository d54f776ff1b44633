"""What is known of users' files: each stream's bookmarks, and what followers have reported."""

import time
from collections.abc import Sequence
from contextlib import suppress

import msgspec

from entropyd.core.errors import EntropydError
from entropyd.protocol import FollowedFile, FollowerReport
from entropyd.store.calls import Calls, scan_hash
from entropyd.store.layout import decode_settings
from entropyd.store.link import Link, all_of
from entropyd.store.shards import shard_names

_SHOWN_S = 120
"""A follower reports far more often than this, so one that has not has stopped."""
_REMEMBERED_S = 400 * 86_400


class Files:
    def __init__(self, calls: Calls) -> None:
        self._calls = calls
        self._link, self._keys = calls.link, calls.keys
        self._clock = calls.clock or time.time

    async def bookmarks(self, streams: Sequence[str], file: str) -> list[list[dict[str, str]]]:
        """For each stream, each shard's bookmarks of the files that begin like this one."""

        async def of_shard(shard: str) -> dict[str, str]:
            found = await texts_in(self._link, self._keys.bookmarks(shard), f"{file}:*")
            return {field: value.partition(" ")[2] for field, value in found.items()}

        views = await self._calls.read_many(streams, trend=False, size=None)
        found = []
        for name, view in zip(streams, views, strict=True):
            if view.code:
                raise view.error(name)
            shards = decode_settings(view.settings).shards if view.status == "ok" else 0
            found.append(await all_of(list(map(of_shard, shard_names(name, shards)))))
        return found

    async def memories(self, command: str) -> dict[str, str]:
        """Those of the followers that were started alike, by their names."""
        return await self._recent(self._keys.followers, f"{command}:*", _REMEMBERED_S)

    async def report(self, report: FollowerReport) -> None:
        follower, memory = report.follower, report.memory
        now, states = int(self._clock()), msgspec.json.encode(report.files).decode()
        await self._link.command("HSET", self._keys.followers, follower, f"{now} {memory}")
        await self._link.command("HSET", self._keys.followed, follower, f"{now} {states}")

    async def followed(self) -> list[FollowedFile]:
        reports = await self._recent(self._keys.followed, "*", _SHOWN_S)
        files = (msgspec.json.decode(each, type=list[FollowedFile]) for each in reports.values())
        # Two commands can follow one file. Its worse state is the one to show.
        ranked = sorted((it for some in files for it in some), key=lambda it: it.state == "failing")
        return [file for _, file in sorted({(it.host, it.path): it for it in ranked}.items())]

    async def _recent(self, key: str, pattern: str, life_s: int) -> dict[str, str]:
        """Values begin with the second of their writing. Those that are too old are deleted."""
        recent = {}
        for field, value in (await texts_in(self._link, key, pattern)).items():
            second, _, content = value.partition(" ")
            if self._clock() - int(second) <= life_s:
                recent[field] = content
            else:
                with suppress(EntropydError):
                    await self._link.command("HDEL", key, field)
        return recent


async def texts_in(link: Link, key: str, pattern: str = "*") -> dict[str, str]:
    """The fields of a hash that match, with their values."""
    pages = scan_hash(link, key, "MATCH", pattern)
    return {field.decode(): value.decode() async for page in pages for field, value in page.items()}
