"""Converting the notices and records that releases 1.1 and 1.2 left. Repeating it is harmless.

Streams are converted by lua/migrate.lua, when they are first used.
"""

import json
import time
from collections import defaultdict
from typing import Any
from urllib.parse import quote

from msgspec import msgpack

from entropyd.core.durations import timestamp
from entropyd.core.names import feed_part, incident_id
from entropyd.store.calls import Calls
from entropyd.store.incidents import Incidents, Update


async def migrate_notices(calls: Calls) -> None:
    """Release 1.2 kept only a list of records for a feed. Those become the alerts of its state.

    Release 1.1 told of each stream apart. What it had open becomes one incident a feed.
    """
    link, keys, told = calls.link, calls.keys, Incidents(calls)
    old_key = keys.base("!notices") + "told"
    by_feed: dict[str, dict[str, tuple[int, bool]]] = defaultdict(dict)
    for name, stored in (await link.command("HGETALL", old_key)).items():
        start, is_over, _ = msgpack.decode(stored)
        by_feed[feed_part(name.decode())][name.decode()] = int(start), is_over

    now, stored_records = int((calls.clock or time.time)()), await told.states()
    updates, open_ids = [], dict[str, str]()
    for feed in by_feed.keys() | {it for it, state in stored_records.items() if state[0] == "["}:
        if not isinstance(records := json.loads(stored_records.get(feed, "[]")), list):
            continue  # Another worker came first.
        for record in records:
            # Release 1.2 took such an incident over, and kept the notices that would end it.
            if ends := record.pop("ends_of_1_1", None):
                streams = [json.loads(end)["stream"] for end in ends]
                record |= _firing(feed, record["start"], record["end"], streams)
        streams = [name for name, (_, is_over) in by_feed[feed].items() if not is_over]
        new = [
            _record(feed, at, at, "resolved") for at, is_over in by_feed[feed].values() if is_over
        ]
        if streams:
            new.append(_firing(feed, min(by_feed[feed][name][0] for name in streams), now, streams))
            open_ids |= dict.fromkeys(streams, new[-1]["id"])
        by_id = {record["id"]: record for record in new + records if record["stage"] != "named"}
        state = {"alerts": list(by_id.values()), "due_at": 0}
        updates.append(Update(feed, stored_records.get(feed), json.dumps(state)))

    for member in await link.command("ZRANGE", keys.notice_log, 0, -1):
        number, text = member.decode().split(" ", 1)
        if stream := (notice := json.loads(text)).pop("stream", None):
            is_open = (
                stream in open_ids and by_feed[feed_part(stream)][stream][0] == notice["start"]
            )
            notice["key"] = open_ids[stream] if is_open else f"{stream} {notice['start']}"
            notice["page"] = f"#stream={quote(stream, safe='')}&at={timestamp(notice['start'])}"
            await link.command("ZADD", keys.notice_log, number, f"{number} {json.dumps(notice)}")
            await link.command("ZREM", keys.notice_log, member)
    for update in updates:
        await told.update(update)
    if by_feed:
        await link.command("UNLINK", old_key)


def _record(feed: str, start: int, end: int, stage: str) -> dict[str, Any]:
    return {"id": incident_id(feed, start), "start": start, "end": end, "stage": stage}


def _firing(feed: str, start: int, end: int, streams: list[str]) -> dict[str, Any]:
    record = _record(feed, start, end, "firing")
    as_told = {"id": record["id"], "feed": feed, "streams": streams, "leading_stream": streams[0]}
    as_told |= {"start": timestamp(start), "peak_at": timestamp(start), "end": None}
    return record | {"as_told": as_told}
