"""Creating, changing and deleting streams."""

import asyncio

from entropyd.core.errors import Code, EntropydError
from entropyd.core.stream_settings import Given, Settings
from entropyd.store.manage.registry import Registry
from entropyd.store.scripts.encoding import decode_settings, encode_settings
from entropyd.store.scripts.keys import SHARD_MARK
from entropyd.store.scripts.replies import ConfigureReply, View
from entropyd.store.shards import ShardCalls, Shards

_AT_ONCE = 32


class Streams:
    def __init__(self, calls: ShardCalls, registry: Registry, defaults: Settings) -> None:
        self._calls = calls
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
        view = await Shards(self._calls).read(name)
        if view.is_damaged:
            await self._unlink_by_scan(name)
        elif view.status != "missing":
            await self._erase(name, view.created_ms)
        await self._registry.forget(name)
        if view.status == "missing":
            raise view.error(name)

    async def delete_all(self, prefix: str) -> int:
        """Returns how many there were. If one cannot be deleted, it raises after the rest are."""
        deleted, first_failure = 0, None
        async for names in self._registry.pages(prefix, None, _AT_ONCE):
            for outcome in await asyncio.gather(*map(self.delete, names), return_exceptions=True):
                if outcome is None:
                    deleted += 1
                elif not (
                    isinstance(outcome, EntropydError) and outcome.code is Code.UNKNOWN_STREAM
                ):
                    first_failure = first_failure or outcome
        if first_failure:
            raise first_failure
        return deleted

    async def expire(self, name: str, created_ms: int) -> bool:
        """Delete a stream that has been idle for its `expire`, unless a write comes first."""
        if is_erased := await self._calls.erase(name, created_ms, if_expired=True):
            await self.unlist_if_gone(name)
        return is_erased

    async def unlist_if_gone(self, name: str) -> None:
        """Finish what a worker that died while creating or deleting the stream left undone."""
        if (await self._read(name)).is_gone:
            await self._registry.forget(name)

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
