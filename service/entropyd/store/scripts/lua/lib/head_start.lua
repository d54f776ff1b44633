-- Subtracting a large step takes long, so it begins before the step is due to leave its window. Until
-- then, a symbol's count is that in the window's table plus that in its hash `leaving`, and the
-- summary of those sums is in window.head_start. So when the step is due, no reader has to wait.
--#include stream
--#include tables

-- The window's oldest step, if there is just time to subtract it from every window before it is due.
local function step_for_head_start(stream, window)
  if not request.head_start_ms then return nil end
  local start = stream.current + stream.step - window.length
  local left_ms = 1000 * (stream.current + stream.step) - stream.now_ms
  local least_symbols = left_ms / (request.head_start_ms * #stream.live.windows)
  if window.from ~= start or window.summary[DISTINCT] < least_symbols then return nil end
  local point = first_point(start, start + 1)
  -- A window with no other step is dropped whole.
  return point and point.summary[DISTINCT] >= least_symbols and first_point(start + 1, window.to) and point
end

-- `earlier` is what the hash holds of these symbols, if it can hold any.
local function set_aside(window, symbols, amounts, earlier)
  local fields, size, texts = scratch, 0, text_of
  for i = 1, #symbols do
    local count = earlier and earlier[i] and earlier[i] + amounts[i] or amounts[i]
    if count > 0 then
      size = size + 2
      fields[size - 1], fields[size] = symbols[i], texts[count]
    end
  end
  if size == 0 then return end
  local added = redis.call('HSET', leaving_key(window), unpack(fields, 1, size))
  window.head_start.leaving = window.head_start.leaving + added
end

-- `stored` is what the window's table held before it took these events, apart from the `refused`. With
-- no `stored`, they are of the step that is leaving, and the table takes none.
local function add_to_head_start(window, moves, symbols, amounts, stored, refused)
  local summary, numbers = window.head_start.summary, number_of
  local aside = redis.call('HMGET', leaving_key(window), unpack(symbols))
  if not stored then
    stored = redis.call('HMGET', window_stem(window.length) .. 'counts', unpack(symbols))
    set_aside(window, symbols, amounts, aside)
  end
  local fresh, events = 0, 0
  for i = 1, #symbols do
    local amount = amounts[i]
    if refused and refused[i] then
      add_unstored(summary, amount)
    else
      local old = numbers[stored[i] or 0] + numbers[aside[i] or 0]
      if old > 0 then moves[old] = (moves[old] or 0) - 1 else fresh = fresh + 1 end
      moves[old + amount] = (moves[old + amount] or 0) + 1
      events = events + amount
    end
  end
  summary[N], summary[DISTINCT] = summary[N] + events, summary[DISTINCT] + fresh
end
