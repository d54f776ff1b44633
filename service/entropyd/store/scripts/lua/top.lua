#!lua flags=no-writes
-- The most frequent symbols of all time or of a window, in no order.
--
-- KEYS     see lib/layout.lua
-- request  window  its length in seconds; none for all time
-- reply    ok: tops = { { from, to, n, symbols, counts } }, empty if there is no such table
--          moving (the window is behind the clock), or a refusal of load_stream
--#include view
--#include leaders

local SMALL_TABLE, STEPS_CONSULTED = 1000, 30

local stream, refusal = load_sound_stream()
if not stream then return refusal end

local stem, source = ALL_TIME, nil
if request.window then
  stem = window_stem(request.window)
  for _, window in ipairs(stream.live.windows) do
    if window.length == request.window then source = window end
  end
  if source and is_behind(stream, source) then return reply('moving') end
elseif stream.live.all then
  source = { from = 0, to = 0, summary = stream.live.all }
end
if not source then return reply('ok', { tops = {} }) end
if not leaders_intact(stem, source.summary) then return damaged('the top symbols') end

local counts = leader_counts(stem, {})
-- A window's counts also fall, so symbols that were below its floor can come to lead.
if request.window and source.summary[DISTINCT] <= SMALL_TABLE then
  look_up(stem, redis.call('HKEYS', stem .. 'counts'), counts)
elseif request.window then
  for _, point in ipairs(last_points(source.from, source.to, STEPS_CONSULTED)) do
    look_up(stem, redis.call('SMEMBERS', step_stem(point.start) .. 'leaders'), counts)
  end
end
local best = best_of(counts)
return reply('ok', { tops = { { source.from, source.to, source.summary[N], best[1], best[2] } } })
