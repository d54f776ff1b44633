#!lua flags=allow-oom
-- One slice of counting what writes left pending, and then of upkeep. It runs while Redis is full,
-- because it is what frees memory.
--
-- KEYS     see lib/layout.lua
-- request  budget  the number of symbols to move; trend and size, as in read.lua
--          head_start_ms  for each of its symbols, a step is subtracted this much before it is due
-- reply    that of read.lua, with behind (more is due), backlog (see lib/view.lua) and paused;
--          applying (more is pending: call again)
--#include upkeep
--#include counting

local MEASURE_EVERY_S = 300

request.despite_pending = true
local stream, refusal = load_sound_stream()
if not stream then return refusal end
local live, paused = stream.live, is_paused(stream)
if live.pending then
  refusal = paused and reply('paused') or count_pending(stream, left_in_call)
  if refusal then return refusal end
  live.applied_ms = stream.now_ms
  if live.pending then
    save_stream(stream)
    return reply('applying')
  end
end
local behind = not paused and not keep_up(stream, request.budget)
local bytes, at, revision = unpack(last_measure(live))
local is_stale = not bytes or (revision ~= live.revision and live.clock - at >= MEASURE_EVERY_S)
if is_stale and request.budget > 0 and not (paused or behind) then
  live.measured, stream.changed = { measure(stream), live.clock, live.revision + 1, live.events }, true
end
if stream.changed then save_stream(stream) end
if stream.damage then return stream.damage end
local view = view_of(stream)
view.behind, view.paused, view.backlog = behind, paused, backlog_of(stream)
return reply('ok', view)
