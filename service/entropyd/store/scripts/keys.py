"""Key names. lua/lib/keys.lua derives the same ones; docs/storage.md describes them."""

import re

from entropyd.core.errors import StartupError
from entropyd.store.scripts.encoding import Tier

SHARD_MARK = "#"
"""It stands between a stream's name and the number of a further shard. No name has it."""
_PREFIX = re.compile(r"[A-Za-z0-9._:@~/-]{1,100}")
_POINTS = {Tier.STEPS: "points", Tier.HOURS: "hours", Tier.DAYS: "days"}


class Keys:
    def __init__(self, prefix: str) -> None:
        if not _PREFIX.fullmatch(prefix):
            # Braces would move the hash tag, and wildcards would widen a scan.
            raise StartupError("the key prefix must be 1 to 100 letters, digits and . _ : @ ~ / -")
        self._prefix = prefix
        self.registry = f"{prefix}:streams"
        self.feeds = f"{prefix}:feeds"
        self.refusals = f"{prefix}:refusals"
        # No stream's name starts with "!".
        notices = self.base("!notices")
        self.mutes = f"{notices}mutes"
        self.told = f"{notices}records"
        self.notice_log = f"{notices}log"
        self.notices = self.notice_log, f"{notices}targets", self.told

    def base(self, stream: str) -> str:
        return f"{self._prefix}:{{{stream}}}:"

    def state(self, stream: str) -> str:
        return f"{self.base(stream)}state"

    def declared(self, stream: str) -> tuple[str, str]:
        """The two that a script is given. lua/lib/call.lua says why."""
        base = self.base(stream)
        return f"{base}state", f"{base}absent"

    def points(self, stream: str, tier: Tier) -> str:
        return self.base(stream) + _POINTS[tier]

    def profiles(self, stream: str) -> str:
        return f"{self.base(stream)}profiles"

    def inbox(self, stream: str) -> str:
        return f"{self.base(stream)}inbox"

    def tops(self, stream: str) -> str:
        return f"{self.base(stream)}tops"

    def table(self, stream: str, window_s: int | None) -> str:
        """The stem of the all-time table's keys, or of a window's."""
        return self.base(stream) + ("all:" if window_s is None else f"window:{window_s}:")

    def step(self, stream: str, start: int) -> str:
        return f"{self.base(stream)}step:{start}:"

    def step_start(self, stream: str, key: str) -> int:
        return int(key.removeprefix(self.base(stream)).split(":")[1])
