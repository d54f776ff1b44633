#!lua flags=allow-oom
-- Give all time the summary that its counts have, and make the state's totals match the keys.
--
-- KEYS     see lib/layout.lua
-- request  holder, open_events, recount = { summary, leaders, floor } (none: all time is sound)
-- reply    ok, paused (the hold was lost), or a refusal of load_stream
--#include repair

local stream, refusal = load_held_stream()
if not stream then return refusal end
local live, recount = stream.live, request.recount
if recount then
  set_leaders(ALL_TIME, recount.summary, recount.leaders, recount.floor)
  live.all = recount.summary
end
if not first_point(0, live.sealed_before) then redis.call('UNLINK', TOPS) end
live.points, live.tops = redis.call('ZCARD', POINTS), redis.call('HLEN', TOPS)
live.open_events = request.open_events
return save_repaired(stream)
