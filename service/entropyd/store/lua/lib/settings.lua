-- Making a stream with some settings, and changing them.
local Closing = require('closing')
local History = require('history')
local Keys = require('keys')
local Stream = require('stream')
local WindowTable = require('window_table')

local Settings = {}

-- Where a stream lost its main keys, others may be left, and must not pass for the new one's.
function Settings.create_stream(call, settings_json, created_ms)
  Keys.unlink_stream(call.keys)
  return Stream.create(call, settings_json, created_ms)
end

-- Returns the name of a setting that the stream's stored data cannot follow, or nil.
function Settings.find_conflict(stream, new)
  local fixed = { 'shards' }
  if stream.live.updated_ms then fixed = { 'shards', 'step_s', 'all_time' } end
  for _, name in ipairs(fixed) do
    if new[name] ~= stream.settings[name] then return name end
  end
  return nil
end

local function change_windows(stream, lengths)
  local live, unwanted = stream.live, {}
  for _, window in ipairs(live.windows) do unwanted[window.length] = window end
  live.windows = {}
  for i, length in ipairs(lengths) do
    local window = unwanted[length] or WindowTable.new(stream, length)
    live.windows[i], unwanted[length] = window, nil
    -- No window covers a closed step. Those that a new one reaches still have their tables, or are empty.
    Closing.reopen_from(stream, WindowTable.due_start(stream, window))
  end
  for _, window in pairs(unwanted) do Keys.unlink_table(WindowTable.stem(stream, window)) end
end

-- Returns the stream with other settings, for the caller to save. They must have no conflict.
function Settings.change(call, stream, settings_json)
  local live = stream.live
  if not live.updated_ms then
    local empty = Stream.create(call, settings_json, live.created_ms)
    empty.live.receipts_since_ms = live.receipts_since_ms
    return empty
  end
  stream.settings = Stream.settings_of[settings_json]
  change_windows(stream, stream.settings.windows_s)
  History.raise_floors(stream)
  live.past_revision = live.past_revision + 1
  redis.call('HSET', stream.keys.state, 'settings', settings_json)
  return stream
end

return Settings
