#!lua flags=allow-oom
-- Give an open step the summary that its counts have. A step with no events left is removed, unless another
-- shard may have some: all shards list the same steps.
--
-- KEYS     see lib/call.lua
-- request  holder, start, overflow, recount = { summary, leaders, floor }
-- reply    ok, or a refusal of Stream.load_locked
local Call = require('call')
local History = require('history')
local Keys = require('keys')
local Leaders = require('leaders')
local Stream = require('stream')
local Summary = require('summary')

local function repair_step(call)
  local stream, refusal = Stream.load_locked(call)
  if not stream then return refusal end
  local start, recount = call.request.start, call.request.recount
  local stem, point = Keys.step_stem(stream.keys, start), History.find_or_empty(stream, History.steps, start)

  redis.call('UNLINK', stem .. 'missed', stem .. 'profile')
  if recount.summary[Summary.DISTINCT] == 0 then Keys.unlink_table(stem) end
  if recount.summary[Summary.N] == 0 and not point.compacted and stream.settings.shards == 1 then
    History.remove(stream, History.steps, start)
  else
    Leaders.replace(stem, recount.summary, recount.leaders, recount.floor)
    point.summary, point.overflow = recount.summary, call.request.overflow
    point.chunks, point.missed = redis.call('LLEN', stem .. 'symbols'), 0
    History.save(stream, History.steps, point)
    History.list_step(stream, start)
    stream.live.latest = math.max(stream.live.latest, start)
  end
  Stream.save_with_empty_windows(stream)
  return { status = 'ok' }
end

return Call.for_each_stream(repair_step)
