#!lua flags=allow-oom
-- Write one chunk of an open step's list of symbols anew. Chunk 0 discards the old list.
--
-- KEYS     see lib/layout.lua
-- request  holder, start, chunk (its index), symbols
-- reply    ok, paused (the hold was lost), or a refusal of load_stream
--#include repair

local stream, refusal = load_held_stream()
if not stream then return refusal end
local key = step_stem(request.start) .. 'symbols'
if request.chunk == 0 then redis.call('UNLINK', key) end
if redis.call('LLEN', key) == request.chunk then redis.call('RPUSH', key, cmsgpack.pack(request.symbols)) end
return reply('ok')
