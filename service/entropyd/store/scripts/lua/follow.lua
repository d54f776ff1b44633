#!lua
-- Give a shard the settings of the first, or make it. On the first itself, note that all have them.
--
-- KEYS     see lib/layout.lua
-- request  settings, created_ms, version, lost_before  of the first shard
--          anew  make the shard if it is missing
-- reply    ok; stale: created_ms (the shard is that of an earlier stream); paused; applying
--#include create

local stream, refusal = load_stream()
if refusal == reply('applying') then return refusal end
local live = stream and stream.live
if refusal == reply('missing') and request.anew then
  stream = create_anew(request.settings, request.created_ms)
elseif not live or live.created_ms > request.created_ms then
  return reply('ok')
elseif live.created_ms < request.created_ms then
  return reply('stale', { created_ms = live.created_ms })
elseif live.spreading and live.version == request.version then
  live.spreading = nil
elseif (live.version or 0) >= request.version then
  return reply('ok')
elseif is_paused(stream) then
  return reply('paused')
else
  live.lost_before = math.max(live.lost_before, request.lost_before)
  stream = with_settings(stream, request.settings)
end
stream.live.version = request.version
save_stream(stream)
return reply('ok')
