-- Closing steps to events, and sealing them, which is when they give up their count tables.
--
-- State in `live`:
--   newest         the newest event's time, never later than the clock
--   latest         the start of the newest step with events
--   closed_before  earlier steps take no events
--   sealed_before  earlier steps have no count table
--   lost_before    an earlier step may have events that no table holds, so a new window starts no sooner
local History = require('history')
local StepTable = require('step_table')
local Summary = require('summary')
local text_of = require('conversions').text_of

local Closing = {}

local IDLE_S = 60

-- A step closes once an event has come that is `lateness` past its end, and no window covers it.
function Closing.close_steps(stream)
  local live, step, lateness = stream.live, stream.step, stream.settings.lateness_s
  if not (step and live.newest) then return end
  local limit = live.newest - lateness
  if stream.now_ms - live.updated_ms >= 1000 * (lateness + step + IDLE_S) then
    -- No newer event is coming to close them. Later steps stay open, for a log's next part.
    limit = math.min(live.latest + step, live.clock - lateness)
  end
  limit = limit - limit % step
  for _, window in ipairs(live.windows) do limit = math.min(limit, stream.current + step - window.length) end
  live.closed_before = math.max(live.closed_before, limit)
end

-- Closes what an event of this time allows. Returns true if that is any more steps.
function Closing.note_event(stream, time)
  local live = stream.live
  local closed_before = live.closed_before
  -- An event from the near future must not close the steps that the present still fills.
  live.newest = math.max(live.newest or 0, math.min(time, live.clock))
  Closing.close_steps(stream)
  return live.closed_before > closed_before
end

function Closing.reopen_from(stream, start)
  local live = stream.live
  live.closed_before = math.min(live.closed_before, start)
  live.sealed_before = math.min(live.sealed_before, live.closed_before)
end

-- Earlier steps are closed, and have left every window.
function Closing.seal_limit(stream)
  local limit = stream.live.closed_before
  for _, window in ipairs(stream.live.windows) do limit = math.min(limit, window.from) end
  return limit
end

-- The caller stores the step's profile in the same script.
function Closing.seal(stream, point)
  local live = stream.live
  if live.unsketched and point.start < live.unsketched[2] then
    -- Format 1 sealed it, and kept its top symbols in place of a profile. See migrate.lua.
    live.tops = live.tops - redis.call('HDEL', stream.keys.tops, text_of[point.start])
  else
    live.open_events = live.open_events - point.summary[Summary.N] - point.overflow
  end
  live.lost_before = math.max(live.lost_before, point.start + stream.step)
  StepTable.drop(stream, point)
end

-- What waits for a worker to compact it, as Backlog of replies.py, or nil if nothing does.
function Closing.backlog(stream)
  local live, limit = stream.live, Closing.seal_limit(stream)
  local first = History.first_step(stream, live.sealed_before, limit)
  if first then
    local steps = History.count(stream, History.steps, first.start, limit)
    return { live.inbox, live.inbox_symbols, steps, first.summary[Summary.DISTINCT] }
  end
  if live.inbox > 0 then return { live.inbox, live.inbox_symbols, 0, 0 } end
  return nil
end

return Closing
