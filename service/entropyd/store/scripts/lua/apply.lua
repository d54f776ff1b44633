#!lua flags=allow-oom
-- Count one slice of what write.lua left pending. Until all is counted, other scripts refuse.
--
-- KEYS     see lib/layout.lua
-- request  most_counts  to change in this call
-- reply    ok; applying (call again); or a refusal of load_stream
--#include counting

request.despite_pending = true
local stream, refusal = load_sound_stream()
if not stream then return refusal end
if not stream.live.pending then return reply('ok') end
if is_paused(stream) then return reply('paused') end
refusal = count_pending(stream, request.most_counts)
if refusal then return refusal end
save_stream(stream)
return reply(stream.live.pending and 'applying' or 'ok')
