#!lua flags=allow-oom
-- One slice of upkeep. It runs while Redis is full, because it is what frees memory.
--
-- KEYS     see lib/layout.lua
-- request  budget  the number of symbols to move; trend, as in read.lua
-- reply    that of read.lua, with behind (more is due), backlog (see lib/view.lua) and paused
--#include upkeep

local MEASURE_EVERY_S = 300

local stream, refusal = load_sound_stream()
if not stream then return refusal end
local paused = is_paused(stream)
local behind = not paused and not keep_up(stream, request.budget)
local live = stream.live
local bytes, at, revision = unpack(last_measure(live))
if not (paused or behind) and (not bytes or (revision ~= live.revision and live.clock - at >= MEASURE_EVERY_S)) then
  live.measured, stream.changed = { measure(stream), live.clock, live.revision + 1, live.events }, true
end
if stream.changed then save_stream(stream) end
if stream.damage then return stream.damage end
local view = view_of(stream)
view.behind, view.paused, view.backlog = behind, paused, backlog_of(stream)
return reply('ok', view)
