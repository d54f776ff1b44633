#!lua flags=allow-oom
-- Give all time the summary that its counts have, and make the state's totals match the keys. This also
-- ends an import.
--
-- KEYS     see lib/call.lua
-- request  holder, open_events, overflow, recount = { summary, leaders, floor } (nil: all time is sound)
-- reply    ok, or a refusal of Stream.load_locked
local Call = require('call')
local History = require('history')
local Leaders = require('leaders')
local Stream = require('stream')

local function recount_keys(stream)
  local keys, live = stream.keys, stream.live
  local awaits_migration = live.unsketched and History.first_step(stream, live.sealed_before, live.unsketched[2])
  if not awaits_migration then redis.call('UNLINK', keys.tops) end
  for _, tier in ipairs(History.TIERS) do live.sizes[tier.position] = redis.call('ZCARD', keys[tier.key]) end
  live.tops = redis.call('HLEN', keys.tops)
  live.profiles = redis.call('HLEN', keys.profiles)
  live.inbox = redis.call('LLEN', keys.inbox)
end

local function repair_stream(call)
  local stream, refusal = Stream.load_locked(call)
  if not stream then return refusal end
  local live, request, recount = stream.live, call.request, call.request.recount
  if recount then
    Leaders.replace(stream.keys.all_time, recount.summary, recount.leaders, recount.floor)
    live.all = recount.summary
  end
  recount_keys(stream)
  History.raise_floors(stream)
  live.open_events, live.overflow, live.importing = request.open_events, request.overflow, nil
  if live.overflow == 0 then live.overlaps = nil end
  Stream.drop_caches(stream)
  Stream.save_with_empty_windows(stream)
  return { status = 'ok' }
end

return Call.for_each_stream(repair_stream)
