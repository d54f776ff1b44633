-- A stream's time. Subtraction cannot be undone, so it stands still if Redis's clock steps back a little.
-- If the clock was far ahead and has come back, the stream is rewound.
--
-- State in `live`: clock, the latest second seen; and reopened_before, below which a rewind reopened steps.
local Closing = require('closing')
local History = require('history')
local WindowTable = require('window_table')

local Clock = {}

local SLACK_S = 60

-- Sets stream.current, the start of the running step, and stream.is_ahead_of_clock.
function Clock.advance(stream)
  local live, now = stream.live, math.floor(stream.now_ms / 1000)
  live.clock = math.max(live.clock, now)
  if stream.step then stream.current = live.clock - live.clock % stream.step end
  -- An import can bring the last two from a store whose clock was ahead.
  stream.is_ahead_of_clock = live.clock > stream.now_ms / 1000 + SLACK_S
    or live.closed_before > live.clock + SLACK_S
    or History.has_floor_in_future(stream)
end

-- Steps that were closed too soon are opened again, as far back as a window reaches. Events that were
-- compacted meanwhile stay in their profiles, and WindowMoves notes that a window's table lacks them.
local function reopen_steps(stream)
  local live = stream.live
  local open_from = stream.current
  for _, window in ipairs(live.windows) do
    open_from = math.min(open_from, stream.current + stream.step - window.length)
  end
  if live.unsketched then open_from = math.max(open_from, live.unsketched[2]) end
  -- History has dropped the sealed steps below its floor, and no window can have those.
  local dropped_before = math.min(live.floors[History.steps.position], live.closed_before)
  live.reopened_before = math.max(live.reopened_before or 0, live.closed_before)
  Closing.reopen_from(stream, math.max(open_from, math.min(dropped_before, stream.current)))
  live.lost_before = math.max(live.closed_before, dropped_before)
end

-- Events that were counted on arrival while the clock was ahead keep the time that they were given.
function Clock.rewind(stream)
  local live, now_ms = stream.live, stream.now_ms
  live.clock = math.floor(now_ms / 1000)
  if live.updated_ms then live.updated_ms = math.min(live.updated_ms, now_ms) end
  if live.receipts_since_ms then live.receipts_since_ms = math.min(live.receipts_since_ms, now_ms) end
  if live.newest then live.newest = math.min(live.newest, live.clock) end
  live.delays, live.punctual_since, live.behind_since, live.measured = nil, nil, nil, nil
  live.past_revision = live.past_revision + 1
  stream.is_ahead_of_clock, stream.is_changed = false, true
  if stream.step then
    stream.current = live.clock - live.clock % stream.step
    History.lower_floors(stream)
    reopen_steps(stream)
    WindowTable.renew_all(stream)
  end
end

return Clock
