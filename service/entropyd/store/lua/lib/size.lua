-- About how much of Redis's memory a stream takes.
--
-- State: live.measured is { bytes, and the stream's clock, revision and events at that time }.
local History = require('history')
local Keys = require('keys')
local WindowTable = require('window_table')

local Size = {}

local SAMPLES, STEPS_MEASURED = 32, 8
local MEASURE_EVERY_S = 300
local MOST_GROWTH = 1.25 -- A measure says little once the events have grown by more than this.

local function bytes_of(keys)
  local total = 0
  for _, key in ipairs(keys) do
    local bytes = redis.pcall('MEMORY', 'USAGE', key, 'SAMPLES', SAMPLES) -- A server may forbid it.
    if type(bytes) == 'number' then total = total + bytes end
  end
  return total
end

local function bytes_of_table(stem)
  return bytes_of(Keys.list_of_table(stem))
end

local function bytes_of_open_steps(stream)
  local from, to = stream.live.sealed_before, History.END_OF_TIME
  local sample, total = History.newest_steps(stream.keys, from, to, STEPS_MEASURED), 0
  if #sample == 0 then return 0 end
  for _, point in ipairs(sample) do total = total + bytes_of_table(Keys.step_stem(stream.keys, point.start)) end
  return math.floor(total * History.count(stream, History.steps, from, to) / #sample)
end

function Size.measure(stream)
  local total = bytes_of(Keys.list_of_stream(stream.keys)) + bytes_of_table(stream.keys.all_time)
  for _, window in ipairs(stream.live.windows) do total = total + bytes_of_table(WindowTable.stem(stream, window)) end
  return total + bytes_of_open_steps(stream)
end

-- Returns the bytes that were last measured, or nil if there are none that still hold.
function Size.last_measured(stream)
  local bytes, _, _, events = unpack(stream.live.measured or {})
  if bytes and stream.live.events <= MOST_GROWTH * events then return bytes end
  return nil
end

function Size.measure_if_due(stream)
  local live = stream.live
  if Size.last_measured(stream) then
    local _, measured_at, revision = unpack(live.measured)
    if revision == live.revision or live.clock - measured_at < MEASURE_EVERY_S then return end
  end
  local revision_once_saved = live.revision + 1
  live.measured = { Size.measure(stream), live.clock, revision_once_saved, live.events }
  stream.is_changed = true
end

return Size
