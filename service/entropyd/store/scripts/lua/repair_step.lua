#!lua flags=allow-oom
-- Give an open step the summary that its counts have. A step with no events left is removed.
--
-- KEYS     see lib/layout.lua
-- request  holder, start, recount = { summary, leaders, floor }
-- reply    ok, paused (the hold was lost), or a refusal of load_stream
--#include repair

local stream, refusal = load_held_stream()
if not stream then return refusal end
local start, recount, stem = request.start, request.recount, step_stem(request.start)
redis.call('UNLINK', stem .. 'missed')
if recount.summary[DISTINCT] == 0 then unlink_table(stem) end
if recount.summary[N] == 0 then
  redis.call('ZREMRANGEBYSCORE', POINTS, digits(start), digits(start))
else
  set_leaders(stem, recount.summary, recount.leaders, recount.floor)
  local chunks = redis.call('LLEN', stem .. 'symbols')
  save_point({ start = start, length = stream.step, summary = recount.summary, chunks = chunks, missed = 0 })
end
return save_repaired(stream)
