#!lua flags=no-writes
-- The most frequent symbols of a count table, in no order.
--
-- KEYS     see lib/layout.lua
-- request  window  its length in seconds; or step  its start; neither for all time
-- reply    ok: top = { from, to, n, symbols, counts }, unless there is no such table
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
elseif request.step then
  local point = first_point(request.step, request.step + 1)
  stem = step_stem(request.step)
  local unsketched = stream.live.unsketched
  if point and point.chunks > 0 and not (unsketched and point.start < unsketched[2]) then
    if not step_intact(point) then return damaged("a step's counts") end
    source = { from = point.start, to = point.start + stream.step, summary = point.summary }
  end
elseif stream.live.all then
  source = { from = 0, to = 0, summary = stream.live.all }
end
if not source then return reply('ok') end
if not leaders_intact(stem, source.summary) then return damaged('the top symbols') end

local head_start = request.window and head_start_of(stream, source)
local whole, counts, aside = head_start or source, {}, {}

local function consult(symbols)
  look_up(stem .. 'counts', symbols, counts)
  if head_start then look_up(leaving_key(source), symbols, aside) end
end

consult(leaders_of(stem))
-- A window's counts also fall, so symbols that were below its floor can come to lead.
if request.window and whole.summary[DISTINCT] <= SMALL_TABLE then
  consult(redis.call('HKEYS', stem .. 'counts'))
  if head_start then consult(redis.call('HKEYS', leaving_key(source))) end
elseif request.window then
  for _, point in ipairs(last_points(source.from, source.to, STEPS_CONSULTED)) do
    consult(leaders_of(step_stem(point.start)))
  end
  if head_start then consult(leaders_of(step_stem(head_start.from))) end
end
for symbol, count in pairs(aside) do counts[symbol] = (counts[symbol] or 0) + count end
local best = best_of(counts)
return reply('ok', { top = { whole.from, whole.to, whole.summary[N], best[1], best[2] } })
