#!lua
-- Keep something that a worker derived from a stream, for other readers. Any of it may be lost.
--
-- KEYS     see lib/call.lua
-- ARGV     2  the value
-- request  created_ms  of the stream that it was derived from
--          field       of the state hash; or step, the start of the open step whose profile it is
-- reply    ok, or a refusal of Stream.load
local Call = require('call')
local Keys = require('keys')
local Stream = require('stream')

local function cache(call)
  local request, value = call.request, ARGV[2]
  local stream, refusal = Stream.load(call)
  if not stream then return refusal end
  if stream.live.created_ms ~= request.created_ms then return { status = 'ok' } end
  if request.field then
    redis.call('HSET', stream.keys.state, request.field, value)
  else
    local stem = Keys.step_stem(stream.keys, request.step)
    if redis.call('EXISTS', stem .. 'counts') == 1 then redis.call('SET', stem .. 'profile', value) end
  end
  return { status = 'ok' }
end

return Call.for_each_stream(cache)
