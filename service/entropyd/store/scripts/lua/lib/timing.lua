-- What a write tells of when a stream's events come, which decides when its steps are scored.
--#include stream

local EPOCH_STEPS, MAX_TOUCHED, PAUSE_S = 30, 4, 3600

-- live.touched has { past_revision, start } pairs, both rising. Whoever scored at some revision must
-- score again from the first pair after it.
local function note_touched(live, start)
  local touched = live.touched or {}
  live.touched, live.past_revision = touched, live.past_revision + 1
  while #touched > 0 and (touched[#touched][2] >= start or #touched >= MAX_TOUCHED) do
    start = math.min(start, table.remove(touched)[2])
  end
  touched[#touched + 1] = { live.past_revision, start }
end

-- live.delays has an epoch, and the longest that a straggler came after its step in that epoch and
-- in the one before. A step from before the stream was first written on time is being backfilled.
local function note_arrival(stream, start)
  local live = stream.live
  if start >= stream.current then
    live.punctual_since = live.punctual_since or stream.current
    return
  end
  note_touched(live, start)
  if not live.punctual_since or start < live.punctual_since then return end
  local epoch, delays = math.floor(live.clock / (EPOCH_STEPS * stream.step)), live.delays or { 0, 0, 0 }
  if delays[1] ~= epoch then delays = { epoch, 0, delays[1] == epoch - 1 and delays[2] or 0 } end
  delays[2] = math.max(delays[2], live.clock - start - stream.step)
  live.delays = delays
end

-- live.behind_since is when writes began to bring only events that are over `lateness` old.
local function note_lag(stream, last_write_ms)
  local live = stream.live
  if live.clock - live.newest <= stream.settings.lateness_s then
    live.behind_since = nil
  elseif not live.behind_since or stream.now_ms - last_write_ms > 1000 * PAUSE_S then
    live.behind_since = live.clock
  end
end
