-- Moving a window with the clock: the counts of a step join its table, or leave it, a chunk at a time.
--
-- State: window.move is the step under way. It has the step's `start`; `sign`, JOINING or LEAVING; `chunk`,
-- the next index in the step's list of symbols; `before`, the window's last whole state; and `has_strays`.
-- window.filed_before is the end of the newest step that joined with events which no table holds.
--
-- Strays are events that come for that very step meanwhile. They are noted in the step's hash `missed`,
-- with + or - in front, and the move leaves them alone. So their write need not wait for it.
local Call = require('call')
local CountTable = require('count_table')
local History = require('history')
local Keys = require('keys')
local Leaders = require('leaders')
local StepTable = require('step_table')
local Summary = require('summary')
local WindowTable = require('window_table')

local WindowMoves = {}

local JOINING, LEAVING = 1, -1
local STRAY_MARKS = { [JOINING] = '+', [LEAVING] = '-' }
local COST_OF_A_STEP = 100

local function spend(stream, budget, cost)
  budget.left, stream.is_changed = budget.left - cost, true
end

-- Moves the window's bounds towards the clock, as far as they go without crossing a step. Returns the step
-- that is in the way and its sign, or nil if there is none. It writes nothing to Redis.
local function advance_bounds(stream, window)
  local from, to = WindowTable.due_start(stream, window), stream.current + stream.step
  local joining = History.first_step(stream, math.max(window.to, from), to)
  -- While a step leaves, writes for the present must find it within the bounds.
  if window.to > from and not joining then window.to = to end
  local leaving = History.first_step(stream, window.from, math.min(from, window.to))
  if leaving then return leaving, LEAVING end
  window.from = math.max(window.from, from)
  if joining then
    window.to = joining.start
    return joining, JOINING
  end
  window.to = to
  return nil
end

-- True if upkeep must run before the window agrees with the clock.
function WindowMoves.is_behind(stream, window)
  return stream.is_ahead_of_clock or window.move ~= nil or advance_bounds(stream, window) ~= nil
end

-- When every step that a window holds has left, dropping the table beats subtracting them.
local function drop_if_all_left(stream, window, budget)
  local from, move = WindowTable.due_start(stream, window), window.move
  if window.from >= from then return end
  if window.summary[Summary.N] == 0 and not move then return end
  if move and move.sign == JOINING and move.start >= from then return end
  if History.first_step(stream, from, window.to) then return end
  Keys.unlink_table(WindowTable.stem(stream, window))
  window.summary, window.move = Summary.empty(), nil
  window.from, window.to = from, math.max(window.to, from)
  spend(stream, budget, COST_OF_A_STEP)
end

local function begin(window, point, sign)
  window.move = { start = point.start, sign = sign, chunk = 0, before = WindowTable.state(window) }
  -- The empty steps before it have left too, and an event for one of those must not get in.
  if sign == LEAVING then window.from = point.start end
end

local function move_chunk(stream, window, target, point, symbols, amounts)
  local move = window.move
  if move.has_strays then
    symbols, amounts = WindowTable.without_missed(stream, window, point, STRAY_MARKS[move.sign], symbols, amounts)
    if #symbols == 0 then return end
  end
  if move.sign == JOINING then
    WindowTable.add(stream, window, target, point, symbols, amounts)
  else
    WindowTable.subtract(stream, window, target, point, symbols, amounts)
  end
end

-- True if some of a step's events are not in its table, but in its profile or on their way there.
local function has_compacted_events(stream, point)
  local live = stream.live
  return point.compacted ~= nil or (live.inbox > 0 and point.start < (live.reopened_before or 0))
end

local function finish(stream, window, point)
  local sign, step_end = window.move.sign, point.start + stream.step
  Summary.add_unstored(window.summary, sign * (point.summary[Summary.UNSTORED] + point.overflow))
  window.move = nil
  if sign == JOINING then
    window.to = step_end
    if has_compacted_events(stream, point) then window.filed_before = step_end end
  else
    window.from = step_end
    Leaders.cut(WindowTable.stem(stream, window), window.summary, {})
  end
end

-- Carries the move on until it or the budget ends. Returns a refusal if the step has lost keys.
local function continue(stream, window, budget)
  local move = window.move
  local point = History.find_step(stream, move.start)
  if not StepTable.is_intact(stream, point) then return Call.damaged("a step's counts") end
  local target, missed_before = WindowTable.open(stream, window), point.missed
  while budget.left > 0 and move.chunk < point.chunks do
    local symbols, amounts, next_index = StepTable.read(stream, point, move.chunk, budget.chunk)
    move.chunk = next_index
    move_chunk(stream, window, target, point, symbols, amounts)
    spend(stream, budget, #symbols)
  end
  CountTable.close(target)
  if point.missed ~= missed_before then History.save(stream, History.steps, point) end
  if move.chunk == point.chunks then
    finish(stream, window, point)
    spend(stream, budget, COST_OF_A_STEP)
  end
end

-- Returns true once nothing is left to move. Otherwise false, and a refusal if a step has lost keys.
function WindowMoves.catch_up(stream, window, budget)
  drop_if_all_left(stream, window, budget)
  while true do
    if not window.move then
      local due, sign = advance_bounds(stream, window)
      if not due then return true end
      if budget.left <= 0 then return false end
      begin(window, due, sign)
    end
    if budget.left <= 0 then return false end
    local refusal = continue(stream, window, budget)
    if refusal then return false, refusal end
  end
end

local function add_strays(stream, window, target, point, counted, overflow)
  local move = window.move
  -- The end of the move adds or subtracts all that the step has had no room for by then. A leaving step's
  -- new overflow was never in the window, so it must be put there to be taken out.
  if move.sign == LEAVING then Summary.add_unstored(window.summary, overflow) end
  if #counted.symbols == 0 then return end
  move.has_strays = true
  WindowTable.note_missed(stream, window, point, STRAY_MARKS[move.sign], counted.symbols, counted.amounts)
  if move.sign == JOINING then WindowTable.add(stream, window, target, point, counted.symbols, counted.amounts) end
end

-- Takes a write to the step `point`: the part that the step counted, and the `overflow` events that it had
-- no room for. A window stores only what its steps store, or it could never subtract it.
function WindowMoves.add(stream, window, target, point, counted, overflow)
  if window.move and window.move.start == point.start then
    add_strays(stream, window, target, point, counted, overflow)
  elseif window.from <= point.start and point.start < window.to then
    Summary.add_unstored(window.summary, overflow)
    if #counted.symbols > 0 then WindowTable.add(stream, window, target, point, counted.symbols, counted.amounts) end
  end
end

return WindowMoves
