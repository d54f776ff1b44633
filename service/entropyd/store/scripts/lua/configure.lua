#!lua
-- Create a stream, or change its settings.
--
-- KEYS     see lib/layout.lua
-- request  settings  as JSON
--          expected  the stored JSON that the change was made from; none to create
-- reply    ok: created; outdated (the stream is not as expected); conflict: detail
--          paused, or a refusal of load_stream
--#include create

local stream, refusal = load_sound_stream()
if not stream then
  if refusal ~= reply('missing') or request.expected then return refusal end
  redis.call('UNLINK', ALL_TIME .. 'leaders', HOURS, DAYS, INBOX, TOPS, SCORES, CHANGES, RECEIPTS, OLD_RECEIPTS)
  save_stream(create_stream(request.settings, clock_ms()))
  return reply('ok', { created = true })
end
if stream.settings_json == request.settings then return reply('ok') end
if stream.settings_json ~= request.expected then return reply('outdated') end
if is_paused(stream) then return reply('paused') end

local live, old, new = stream.live, stream.settings, cjson.decode(request.settings)
if not live.updated_ms then
  local fresh = create_stream(request.settings, live.created_ms)
  fresh.live.receipts_since_ms = live.receipts_since_ms
  save_stream(fresh)
  return reply('ok')
end
for _, name in ipairs({ 'step_s', 'all_time' }) do
  if new[name] ~= old[name] then return reply('conflict', { detail = name }) end
end

local existing = {}
for _, window in ipairs(live.windows) do existing[window.length] = window end
live.windows = {}
for i, length in ipairs(new.windows_s) do
  local window = existing[length] or new_window(stream, length)
  live.windows[i], existing[length] = window, nil
  -- A new window reopens the empty steps that it covers.
  live.closed_before = math.min(live.closed_before, math.max(0, window_start(stream, window)))
end
live.sealed_before = math.min(live.sealed_before, live.closed_before)
for length in pairs(existing) do unlink_table(window_stem(length)) end
stream.settings = new
raise_floors(stream)
live.past_revision = live.past_revision + 1
redis.call('HSET', STATE, 'settings', request.settings)
save_stream(stream)
return reply('ok')
