-- Windows as readers and writers see them, whatever move or head start is under way.
local CountTable = require('count_table')
local HeadStart = require('head_start')
local Summary = require('summary')
local WindowMoves = require('window_moves')
local WindowTable = require('window_table')

local Windows = {}

function Windows.find(stream, length)
  for _, window in ipairs(stream.live.windows) do
    if window.length == length then return window end
  end
  return nil
end

function Windows.is_intact(stream, window)
  return CountTable.has_its_counts(WindowTable.stem(stream, window), window.summary)
    and HeadStart.is_intact(stream, window)
end

-- True if upkeep must run before readers can see the window as the clock has it.
function Windows.is_behind(stream, window)
  if stream.is_ahead_of_clock then return true end
  if HeadStart.is_running(stream, window) then return false end
  return WindowMoves.is_due(stream, window)
end

-- The `from`, `to` and `summary` to show. In the middle of a move, they are the last whole ones.
function Windows.visible_state(stream, window)
  if HeadStart.is_running(stream, window) then return window.head_start end
  if window.move then return window.head_start or window.move.before end
  return window
end

-- The hashes whose counts add up to the window's.
function Windows.count_keys(stream, window)
  local keys = { WindowTable.stem(stream, window) .. 'counts' }
  if HeadStart.is_running(stream, window) then table.insert(keys, HeadStart.key(stream, window)) end
  return keys
end

-- Takes a write to the step `point`: the part that the step counted, and the `overflow` events that it had
-- no room for. A window stores only what its steps store, or it could never subtract it.
function Windows.add(stream, window, target, point, counted, overflow)
  local added
  if window.move and window.move.start == point.start then
    WindowMoves.add_strays(stream, window, target, point, counted, overflow)
  elseif window.from <= point.start and point.start < window.to then
    Summary.add_unstored(window.summary, overflow)
    if #counted.symbols > 0 then
      added = WindowTable.add(stream, window, target, point, counted.symbols, counted.amounts)
    end
  end
  HeadStart.add(stream, window, point, counted, overflow, added)
end

return Windows
