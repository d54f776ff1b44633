-- Events that come after their step has finished: how late they come, and where the latest of them go.
-- Workers use these notes to decide when a step can be scored, and which must be scored again.
--
-- State in `live`:
--   late            { events that came for closed steps, when the last did }
--   past_revision   rises whenever a finished step changes
--   touched         { past_revision, start } pairs, both rising. Whoever scored at some revision must score
--                   again from the start in the first pair after it.
--   punctual_since  the first step that was written while it was running. Earlier ones are a backfill.
--   delays          { epoch, the longest delay in it, the longest in the epoch before }
--   behind_since    when writes began to bring only events that are over `lateness` old
local Inbox = require('inbox')
local WindowTable = require('window_table')

local Lateness = {}

local STEPS_AN_EPOCH, MAX_TOUCHED, LONG_PAUSE_S = 30, 4, 3600

local function note_touched(live, start)
  local touched = live.touched or {}
  -- The new pair stands in for those that start no sooner, and for the newest if the list is full.
  while #touched > 0 do
    local _, last_start = unpack(touched[#touched])
    if last_start < start and #touched < MAX_TOUCHED then break end
    start = math.min(start, last_start)
    table.remove(touched)
  end
  live.past_revision = live.past_revision + 1
  table.insert(touched, { live.past_revision, start })
  live.touched = touched
end

-- Forgets the pairs up to a revision that has been scored. Returns true if there were any.
function Lateness.forget_touched(stream, revision)
  local touched, left = stream.live.touched or {}, {}
  for _, pair in ipairs(touched) do
    if pair[1] > revision then table.insert(left, pair) end
  end
  stream.live.touched = left
  if #left == 0 then stream.live.touched = nil end
  return #left < #touched
end

local function note_delay(stream, delay)
  local live = stream.live
  local epoch = math.floor(live.clock / (STEPS_AN_EPOCH * stream.step))
  local noted_epoch, longest, longest_before = unpack(live.delays or { 0, 0, 0 })
  if noted_epoch == epoch - 1 then
    longest, longest_before = 0, longest
  elseif noted_epoch ~= epoch then
    longest, longest_before = 0, 0
  end
  live.delays = { epoch, math.max(longest, delay), longest_before }
end

function Lateness.note_arrival(stream, start)
  local live = stream.live
  if start >= stream.current then
    live.punctual_since = live.punctual_since or stream.current
    return
  end
  note_touched(live, start)
  local is_backfill = not live.punctual_since or start < live.punctual_since
  if not is_backfill then note_delay(stream, live.clock - (start + stream.step)) end
end

function Lateness.note_lag(stream, previous_write_ms)
  local live = stream.live
  if live.clock - live.newest <= stream.settings.lateness_s then
    live.behind_since = nil
  elseif not live.behind_since or stream.now_ms - previous_write_ms > 1000 * LONG_PAUSE_S then
    live.behind_since = live.clock
  end
end

-- No window or tier of history keeps an earlier step.
local function oldest_kept(stream)
  local oldest = math.min(stream.current, unpack(stream.live.floors))
  for _, window in ipairs(stream.live.windows) do oldest = math.min(oldest, WindowTable.due_start(stream, window)) end
  return oldest
end

-- Puts the groups of closed steps in the inbox, unless nothing would keep them. Returns the starts of the
-- steps that are `late`, and of those that are `too_old`.
function Lateness.take_late(stream, groups)
  local live, found = stream.live, { late = {}, too_old = {} }
  if not stream.step then return found end
  local oldest = oldest_kept(stream)
  for _, group in ipairs(groups) do
    if group.step < oldest then table.insert(found.too_old, group.step) end
    if not group.open then
      table.insert(found.late, group.step)
      live.lost_before = math.max(live.lost_before, group.step + stream.step)
      if group.step >= oldest then Inbox.add(stream, Inbox.LATE, group.step, group.chunks) end
      if group.events > 0 then
        local earlier = unpack(live.late or { 0 })
        live.late = { earlier + group.events, live.clock }
      end
    end
  end
  return found
end

return Lateness
