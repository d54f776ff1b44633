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

local function create_anew(settings_json, created_ms)
  redis.call('UNLINK',
    ALL_TIME .. 'leaders', HOURS, DAYS, INBOX, PENDING, TOPS, SCORES, CHANGES, RECEIPTS, OLD_RECEIPTS)
  return create_stream(settings_json, created_ms)
end

-- Returns the stream with other settings, to be saved. The caller has checked that it can follow.
local function with_settings(stream, settings_json)
  local live, new = stream.live, cjson.decode(settings_json)
  if not live.updated_ms then
    local fresh = create_stream(settings_json, live.created_ms)
    fresh.live.receipts_since_ms = live.receipts_since_ms
    return fresh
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
  redis.call('HSET', STATE, 'settings', settings_json)
  return stream
end
