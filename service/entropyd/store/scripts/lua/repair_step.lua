#!lua flags=allow-oom
-- Give an open step the summary that its counts have. A step with no events left is removed, unless
-- another shard may have some: all shards list the same steps.
--
-- KEYS     see lib/layout.lua
-- request  holder, start, overflow, recount = { summary, leaders, floor }
-- reply    ok, paused (the hold was lost), or a refusal of load_stream
--#include repair

local stream, refusal = load_held_stream()
if not stream then return refusal end
local start, recount, stem = request.start, request.recount, step_stem(request.start)
local live, point = stream.live, first_point(start, start + 1) or empty_point(start, stream.step)
redis.call('UNLINK', stem .. 'missed', stem .. 'profile')
if recount.summary[DISTINCT] == 0 then unlink_table(stem) end
if recount.summary[N] == 0 and not point.filed and stream.settings.shards == 1 then
  redis.call('ZREMRANGEBYSCORE', POINTS, digits(start), digits(start))
else
  set_leaders(stem, recount.summary, recount.leaders, recount.floor)
  point.summary, point.overflow = recount.summary, request.overflow
  point.chunks, point.missed = redis.call('LLEN', stem .. 'symbols'), 0
  save_point(live, 1, point)
  list_periods(stream, start)
  live.latest = math.max(live.latest, start)
end
return save_repaired(stream)
