-- A stream with no events.
--#include stream

local function create_stream(settings_json, created_ms)
  local live = with_history({
    created_ms = created_ms, clock = 0, revision = 0, past_revision = 0,
    windows = {}, windows_made = 0, tops = 0, open_events = 0,
    closed_before = 0, sealed_before = 0, lost_before = 0,
  })
  local stream = make_stream(settings_json, live)
  if stream.settings.all_time then live.all = empty_summary() end
  for i, length in ipairs(stream.settings.windows_s) do live.windows[i] = new_window(stream, length) end
  redis.call('HSET', STATE, 'settings', settings_json)
  return stream
end
