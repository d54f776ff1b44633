#!lua
-- Keep something that a worker derived from a stream, for other readers. Any of it may be lost.
--
-- KEYS     see lib/layout.lua
-- ARGV     2  the value
-- request  created_ms  of the stream that it was derived from
--          field       of the state hash; or step, the start of the open step whose profile it is
-- reply    ok, or a refusal of load_stream
--#include stream

local stream, refusal = load_stream()
if not stream then return refusal end
if stream.live.created_ms ~= request.created_ms then return reply('ok') end
if request.field then
  redis.call('HSET', STATE, request.field, ARGV[2])
elseif redis.call('EXISTS', step_stem(request.step) .. 'counts') == 1 then
  redis.call('SET', step_stem(request.step) .. 'profile', ARGV[2])
end
return reply('ok')
