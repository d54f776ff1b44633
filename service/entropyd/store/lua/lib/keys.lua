-- The names of a stream's keys. docs/storage.md says what each holds.
local text_of = require('conversions').text_of

local Keys = {}

local STREAM_KEYS = {
  'state', 'points', 'hours', 'days', 'profiles', 'inbox', 'tops', 'scores', 'changes',
  'receipts', 'receipts:old', 'bookmarks',
}
local TABLE_KEYS = { 'counts', 'leaders', 'symbols', 'missed', 'profile' }

local function with_prefix(prefix, names)
  local found = {}
  for i, name in ipairs(names) do found[i] = prefix .. name end
  return found
end

-- Returns each of STREAM_KEYS by its name, their common `base`, and the stem of the `all_time` table.
function Keys.of_stream(state_key)
  local base = string.sub(state_key, 1, #state_key - #'state')
  local keys = { base = base, all_time = base .. 'all:' }
  for _, name in ipairs(STREAM_KEYS) do keys[name] = base .. name end
  return keys
end

-- A count table's keys are its stem followed by one of TABLE_KEYS.
function Keys.step_stem(keys, start)
  return keys.base .. 'step:' .. text_of[start] .. ':'
end

function Keys.window_stem(keys, length)
  return keys.base .. 'window:' .. text_of[length] .. ':'
end

function Keys.list_of_table(stem)
  return with_prefix(stem, TABLE_KEYS)
end

-- All of a stream's keys but those of its count tables.
function Keys.list_of_stream(keys)
  return with_prefix(keys.base, STREAM_KEYS)
end

function Keys.unlink_table(stem)
  redis.call('UNLINK', unpack(Keys.list_of_table(stem)))
end

-- All but the tables of steps and windows, whose names only the stream's state can tell.
function Keys.unlink_stream(keys)
  Keys.unlink_table(keys.all_time)
  redis.call('UNLINK', unpack(Keys.list_of_stream(keys)))
end

return Keys
