#!lua flags=no-writes
-- The most frequent symbols of some steps, in no order.
--
-- KEYS     see lib/layout.lua
-- request  times  a second within each step
-- reply    ok: tops = { { start, end, n, symbols, counts } }, for the steps that have one
--          or a refusal of load_stream
--#include stream
--#include leaders

local stream, refusal = load_sound_stream()
if not stream then return refusal end
local oldest = stream.step and history_start(stream)
local tops = {}
for _, time in ipairs(oldest and request.times or {}) do
  local point = first_point(math.max(oldest, time - stream.step + 1), time + 1)
  local best
  if point and point.start < stream.live.sealed_before then
    local packed = redis.call('HGET', TOPS, digits(point.start))
    best = packed and cmsgpack.unpack(packed)
  elseif point then
    if not step_intact(point) then return damaged("a step's counts") end
    best = best_of(leader_counts(step_stem(point.start), {}))
  end
  if best then
    tops[#tops + 1] = { point.start, point.start + stream.step, point.summary[N], best[1], best[2] }
  end
end
return reply('ok', { tops = tops })
