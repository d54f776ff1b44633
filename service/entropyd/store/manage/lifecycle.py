"""Creating, changing and deleting streams."""

import asyncio

from entropyd.core.errors import Code, EntropydError
from entropyd.core.stream_settings import Given, Settings
from entropyd.store.manage.registry import Registry
from entropyd.store.read.wholes import Wholes
from entropyd.store.scripts.calls import Calls
from entropyd.store.scripts.encoding import decode_settings, encode_settings
from entropyd.store.scripts.replies import ConfigureReply, View
from entropyd.store.scripts.shards import MARK

_AT_ONCE = 32


class Streams:
    def __init__(self, calls: Calls, registry: Registry, defaults: Settings) -> None:
        self._calls = calls
        self._registry = registry
        self.defaults = defaults

    async def ensure(self, name: str, given: Given | None = None) -> Settings:
        """The stream's settings, after creating it with these over the defaults if need be."""
        while (view := await self._look(name)).is_gone:
            await self._create(name, self.defaults.changed(given) if given else self.defaults)
        return decode_settings(view.checked(name).settings)

    async def configure(self, name: str, given: Given) -> bool:
        """Create or change a stream, from settings in their JSON form. True if it is new."""
        while True:
            view = await self._look(name)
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
        view = await Wholes(self._calls).read(name)
        if view.status == "missing":
            await self._registry.forget(name)
            raise view.error(name)
        if view.status == "damaged":
            # Its state no longer says which keys it has.
            state_key, _ = self._calls.keys.declared(name)
            keys = await self._calls.link.scan_keys(self._calls.keys.base(name) + "*")
            keys += await self._calls.link.scan_keys(self._calls.keys.base(f"{name}{MARK}*") + "*")
            for key in sorted(keys, key=lambda key: key.decode() == state_key):
                await self._calls.link.command("UNLINK", key)
        else:
            await self._calls.erase(name, view.created_ms)
        await self._registry.forget(name)

    async def delete_all(self, prefix: str) -> int:
        """Returns how many there were. One that a newer release wrote stops it."""
        deleted = 0
        async for names in self._registry.pages(prefix, None, _AT_ONCE):
            for outcome in await asyncio.gather(*map(self.delete, names), return_exceptions=True):
                is_gone = isinstance(outcome, EntropydError) and outcome.code is Code.UNKNOWN_STREAM
                if outcome and not is_gone:
                    raise outcome
                deleted += not is_gone
        return deleted

    async def expire(self, name: str, created_ms: int) -> bool:
        """Delete a stream that has been idle for its `expire`, unless a write comes first."""
        if is_erased := await self._calls.erase(name, created_ms, if_expired=True):
            await self.tidy(name)
        return is_erased

    async def tidy(self, name: str) -> None:
        """Finish what a worker that died while creating or deleting the stream left undone."""
        if (await self._look(name)).is_gone:
            await self._registry.forget(name)

    async def make_room(self, name: str, shards: int | None) -> int | None:
        """List a name that an import is about to take. Returns the shards that it must have."""
        view = await self._look(name)
        if view.status == "ok" and view.updated_ms is None:
            made = decode_settings(view.settings)
            if shards not in (None, made.shards):
                raise _conflict(name, made, "shards")
            shards = made.shards
        await self._admit(name)
        return shards

    async def _admit(self, name: str) -> None:
        if await self._registry.admit([name]):
            raise self._registry.full(name)

    async def _look(self, name: str) -> View:
        view = await self._calls.read(name)
        if view.status == "deleting":
            await self._calls.erase(name, view.created_ms)
        return view

    async def _create(self, name: str, settings: Settings) -> ConfigureReply:
        await self._admit(name)
        reply = await self._calls.configure(name, settings=encode_settings(settings), expected=None)
        await self._registry.confirm(name)
        return reply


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
