#!lua flags=allow-oom
-- Keep a stream's trend, which is derived from its history, for other readers.
--
-- KEYS     see lib/layout.lua
-- request  created_ms  of the stream that it was derived from; trend  as JSON
-- reply    ok, or a refusal of load_stream
--#include stream

local stream, refusal = load_stream()
if not stream then return refusal end
if stream.live.created_ms == request.created_ms then redis.call('HSET', STATE, 'trend', request.trend) end
return reply('ok')
