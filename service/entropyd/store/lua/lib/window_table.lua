-- A window's count table: the sum of the tables of the steps with from <= start < to.
--
-- State: each entry of live.windows has id, length, summary, from, to, and `since` if the window reaches no
-- further back than that. live.windows_made is the last id.
--
-- What a full window turns away is noted in the step's hash `missed`, under WINDOW_ID:symbol, so that it
-- is not subtracted when the step leaves.
local CountTable = require('count_table')
local Keys = require('keys')
local Summary = require('summary')
local text_of = require('conversions').text_of

local WindowTable = {}

function WindowTable.stem(stream, window)
  return Keys.window_stem(stream.keys, window.length)
end

-- Where the clock says that the window starts.
function WindowTable.due_start(stream, window)
  return math.max(stream.current + stream.step - window.length, window.since or 0)
end

-- An empty window, for upkeep to fill from the steps that it covers.
function WindowTable.new(stream, length)
  local live = stream.live
  live.windows_made = live.windows_made + 1
  local window = { id = live.windows_made, length = length, summary = Summary.empty() }
  Keys.unlink_table(WindowTable.stem(stream, window))
  if live.lost_before > WindowTable.due_start(stream, window) then window.since = live.lost_before end
  window.from = WindowTable.due_start(stream, window)
  window.to = window.from
  return window
end

function WindowTable.renew_all(stream)
  local windows = stream.live.windows
  for i, window in ipairs(windows) do windows[i] = WindowTable.new(stream, window.length) end
end

function WindowTable.open(stream, window)
  return CountTable.open(WindowTable.stem(stream, window), window.summary)
end

-- A copy of its bounds and summary as they are now.
function WindowTable.state(window)
  return { from = window.from, to = window.to, summary = { unpack(window.summary) } }
end

-- Returns the step's hash `missed`, and the fields that these symbols have in it.
local function missed_fields(stream, window, point, mark, symbols)
  local prefix, fields = mark .. text_of[window.id] .. ':', {}
  for i, symbol in ipairs(symbols) do fields[i] = prefix .. symbol end
  return Keys.step_stem(stream.keys, point.start) .. 'missed', fields
end

-- `mark` goes in front of each field, to tell one kind of note from another. The caller saves the point.
function WindowTable.note_missed(stream, window, point, mark, symbols, amounts)
  local key, fields = missed_fields(stream, window, point, mark, symbols)
  local arguments = {}
  for i, earlier in ipairs(redis.call('HMGET', key, unpack(fields))) do
    arguments[2 * i - 1], arguments[2 * i] = fields[i], text_of[amounts[i] + (earlier or 0)]
  end
  point.missed = point.missed + redis.call('HSET', key, unpack(arguments))
end

-- Takes what was noted with `mark` out of a chunk. Returns the symbols and amounts that are left, which
-- may be none, and the number of events taken out.
function WindowTable.without_missed(stream, window, point, mark, symbols, amounts)
  if point.missed == 0 then return symbols, amounts, 0 end
  local key, fields = missed_fields(stream, window, point, mark, symbols)
  local symbols_left, amounts_left, events = {}, {}, 0
  for i, noted in ipairs(redis.call('HMGET', key, unpack(fields))) do
    local missed = tonumber(noted or 0)
    events = events + missed
    if amounts[i] > missed then
      table.insert(symbols_left, symbols[i])
      table.insert(amounts_left, amounts[i] - missed)
    end
  end
  return symbols_left, amounts_left, events
end

-- Adds a chunk of the step `point`.
function WindowTable.add(stream, window, target, point, symbols, amounts)
  local added = CountTable.add(target, symbols, amounts, stream.settings.max_symbols)
  if added.refused then
    local _, left_out = CountTable.split(symbols, amounts, added.refused)
    Summary.add_unstored(window.summary, left_out.events)
    WindowTable.note_missed(stream, window, point, '', left_out.symbols, left_out.amounts)
  end
end

-- Subtracts a chunk of the step `point`.
function WindowTable.subtract(stream, window, target, point, symbols, amounts)
  local held_symbols, held_amounts, unstored = WindowTable.without_missed(stream, window, point, '', symbols, amounts)
  Summary.add_unstored(window.summary, -unstored)
  if #held_symbols > 0 then CountTable.subtract(target, held_symbols, held_amounts) end
end

return WindowTable
