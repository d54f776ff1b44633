#!lua flags=allow-oom
-- Give a shard the settings of the first, or make it. On the first itself, note that all have them.
-- It runs while Redis is full, because nothing can read or delete the stream until it has.
--
-- KEYS     see lib/call.lua
-- request  settings, created_ms, version, lost_before  of the first shard
--          may_create  make the shard if it is missing
-- reply    ok; stale: created_ms (the shard is that of an earlier stream); paused; unmigrated
local Call = require('call')
local Lock = require('lock')
local Settings = require('settings')
local Stream = require('stream')

local function save(stream, version)
  stream.live.version = version
  Stream.save(stream)
  return { status = 'ok' }
end

local function propagate_settings(call)
  local first = call.request
  local stream, refusal = Stream.load(call, true)
  if not stream then
    if refusal.status == 'unmigrated' then return refusal end
    if refusal.status == 'missing' and first.may_create then
      return save(Settings.create_stream(call, first.settings, first.created_ms), first.version)
    end
    return { status = 'ok' } -- Readers will find what is wrong with the shard.
  end

  local live = stream.live
  if live.created_ms > first.created_ms then return { status = 'ok' } end
  if live.created_ms < first.created_ms then return { status = 'stale', created_ms = live.created_ms } end
  if live.spreading and live.version == first.version then
    live.spreading = nil
    return save(stream, first.version)
  end
  if (live.version or 0) >= first.version then return { status = 'ok' } end
  if Lock.is_paused(stream) then return { status = 'paused' } end
  live.lost_before = math.max(live.lost_before, first.lost_before)
  return save(Settings.change(call, stream, first.settings), first.version)
end

return Call.for_each_stream(propagate_settings)
