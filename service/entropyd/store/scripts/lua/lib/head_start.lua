-- Subtracting a large step takes long, so it begins before the step is due to leave its window.
--
-- Until the step is due, readers must still see it. So what the move takes from the window's table goes
-- into the window's hash `leaving`, and a symbol's count is the sum of the two. When the step is due, the
-- table is already right and the hash is dropped. No reader has to wait.
--
-- State: window.head_start has the `from`, `to` and `summary` of those sums, and `leaving`, the size of the
-- hash.
local Conversions = require('conversions')
local History = require('history')
local Summary = require('summary')
local WindowTable = require('window_table')

local HeadStart = {}

function HeadStart.key(stream, window)
  return WindowTable.stem(stream, window) .. 'leaving'
end

-- True from when the move begins until the step is due.
function HeadStart.is_running(stream, window)
  return window.head_start ~= nil and WindowTable.due_start(stream, window) <= window.head_start.from
end

function HeadStart.is_intact(stream, window)
  if not HeadStart.is_running(stream, window) then return true end
  return redis.call('HLEN', HeadStart.key(stream, window)) == window.head_start.leaving
end

-- Returns the window's oldest step, if there is just time to subtract it from every window before it is due.
function HeadStart.step_to_begin(stream, window, ms_a_symbol)
  local step_end = stream.current + stream.step
  local start = step_end - window.length
  local least_symbols = (1000 * step_end - stream.now_ms) / (ms_a_symbol * #stream.live.windows)
  if window.from ~= start or window.summary[Summary.DISTINCT] < least_symbols then return nil end
  local point = History.find_step(stream, start)
  if not point or point.summary[Summary.DISTINCT] < least_symbols then return nil end
  -- A window with no other step is dropped whole, which takes no time.
  if not History.first_step(stream, start + 1, window.to) then return nil end
  return point
end

function HeadStart.begin(window)
  window.head_start = WindowTable.state(window)
  window.head_start.leaving = 0
end

function HeadStart.end_if_due(stream, window)
  if not window.head_start or HeadStart.is_running(stream, window) then return end
  redis.call('UNLINK', HeadStart.key(stream, window))
  -- If the move is not finished, this is the last whole state that a reader who cannot wait is shown.
  if window.move then window.move.before = window.head_start end
  window.head_start, stream.is_changed = nil, true
end

-- `earlier` is what the hash holds of these symbols, by position.
local function add_to_leaving(stream, window, symbols, amounts, earlier)
  local arguments, text_of = {}, Conversions.text_of
  for i = 1, #symbols do
    arguments[2 * i - 1], arguments[2 * i] = symbols[i], text_of[amounts[i] + (earlier[i] or 0)]
  end
  local added = redis.call('HSET', HeadStart.key(stream, window), unpack(arguments))
  window.head_start.leaving = window.head_start.leaving + added
end

-- Keeps what a move has just subtracted from the window's table.
function HeadStart.keep_subtracted(stream, window, symbols, amounts)
  if not window.head_start or #symbols == 0 then return end
  local earlier = {}
  if window.move.has_strays then earlier = redis.call('HMGET', HeadStart.key(stream, window), unpack(symbols)) end
  add_to_leaving(stream, window, symbols, amounts, earlier)
end

-- `in_table` and `in_leaving` are the symbols' earlier counts, by position.
local function add_to_summary(summary, amounts, in_table, in_leaving, refused)
  local changes, new_symbols, events, number_of = {}, 0, 0, Conversions.number_of
  for i, amount in ipairs(amounts) do
    if refused[i] then
      Summary.add_unstored(summary, amount)
    else
      local old = number_of[in_table[i] or 0] + number_of[in_leaving[i] or 0]
      if old > 0 then changes[old] = (changes[old] or 0) - 1 else new_symbols = new_symbols + 1 end
      changes[old + amount] = (changes[old + amount] or 0) + 1
      events = events + amount
    end
  end
  Summary.add_totals(summary, events, new_symbols)
  Summary.apply_changes(summary, changes)
end

-- Takes a write to the step `point`: the part that the step counted, and the `overflow` events that it had
-- no room for. `added` is what WindowTable.add returned. It is nil if the window's table took nothing,
-- because this is the step that is leaving.
function HeadStart.add(stream, window, point, counted, overflow, added)
  if not HeadStart.is_running(stream, window) then return end
  if point.start < window.head_start.from or point.start >= window.to then return end
  local summary, symbols, amounts = window.head_start.summary, counted.symbols, counted.amounts
  Summary.add_unstored(summary, overflow)
  if #symbols == 0 then return end

  local in_leaving = redis.call('HMGET', HeadStart.key(stream, window), unpack(symbols))
  if added then
    add_to_summary(summary, amounts, added.before, in_leaving, added.refused or {})
  else
    local in_table = redis.call('HMGET', WindowTable.stem(stream, window) .. 'counts', unpack(symbols))
    add_to_summary(summary, amounts, in_table, in_leaving, {})
    add_to_leaving(stream, window, symbols, amounts, in_leaving)
  end
end

return HeadStart
