#!lua flags=allow-oom
-- Give all time the summary that its counts have, and make the state's totals match the keys.
-- This also ends an import.
--
-- KEYS     see lib/layout.lua
-- request  holder, open_events, overflow, recount = { summary, leaders, floor } (none: all time is sound)
-- reply    ok, paused (the hold was lost), or a refusal of load_stream
--#include repair

local stream, refusal = load_held_stream()
if not stream then return refusal end
local live, recount = stream.live, request.recount
if recount then
  set_leaders(ALL_TIME, recount.summary, recount.leaders, recount.floor)
  live.all = recount.summary
end
if not (live.unsketched and first_point(live.sealed_before, live.unsketched[2])) then redis.call('UNLINK', TOPS) end
for tier, key in ipairs(TIERS) do live.sizes[tier] = redis.call('ZCARD', key) end
raise_floors(stream)
live.tops, live.profiles, live.inbox = redis.call('HLEN', TOPS), redis.call('HLEN', PROFILES), redis.call('LLEN', INBOX)
local pending = redis.call('LLEN', PENDING)
live.pending = pending > 0 and pending or nil
live.open_events, live.overflow, live.importing = request.open_events, request.overflow, nil
live.overlaps = live.overflow > 0 and live.overlaps or nil
redis.call('HDEL', STATE, 'derived', 'spreads', 'scoring')
return save_repaired(stream)
