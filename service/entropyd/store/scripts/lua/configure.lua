#!lua
-- Create a stream, or change its settings. Its other shards then follow (follow.lua).
--
-- KEYS     see lib/layout.lua
-- request  settings  as JSON
--          expected  the stored JSON that the change was made from; none to create
-- reply    ok: created; outdated (the stream is not as expected); conflict: detail
--          paused, or a refusal of load_stream
--#include create

local stream, refusal = load_sound_stream()
local new, version = cjson.decode(request.settings), stream and stream.live.version or 0
if not stream then
  if refusal ~= reply('missing') or request.expected then return refusal end
  stream = create_anew(request.settings, clock_ms())
else
  if stream.settings_json == request.settings then return reply('ok') end
  if stream.settings_json ~= request.expected then return reply('outdated') end
  if is_paused(stream) then return reply('paused') end
  local live = stream.live
  for _, name in ipairs(live.updated_ms and { 'shards', 'step_s', 'all_time' } or { 'shards' }) do
    if new[name] ~= stream.settings[name] then return reply('conflict', { detail = name }) end
  end
  -- Shards seal their steps at different moments, and a new window must begin alike in all.
  if new.shards > 1 then live.lost_before = math.max(live.lost_before, live.closed_before) end
  stream = with_settings(stream, request.settings)
end
if new.shards > 1 then stream.live.version, stream.live.spreading = version + 1, true end
save_stream(stream)
return reply('ok', { created = refusal ~= nil })
