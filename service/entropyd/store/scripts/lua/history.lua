#!lua flags=no-writes
-- A page of history points, newest first.
--
-- KEYS     see lib/layout.lua
-- request  after   only steps that end after this second
--          before  only steps that start before this second
--          limit; finished  leave out steps whose end has not passed
-- reply    ok: step, points = { { start, summary, open } }; or a refusal of load_stream
--#include stream

local stream, refusal = load_sound_stream()
if not stream then return refusal end
local oldest = stream.step and history_start(stream)
local points = {}
if oldest then
  local from = math.max(oldest, request.after - stream.step + 1)
  local to = request.finished and math.min(request.before, stream.current) or request.before
  for i, point in ipairs(last_points(from, to, request.limit)) do
    points[i] = { point.start, point.summary, point.start >= stream.live.closed_before }
  end
end
return reply('ok', { step = stream.step, points = points })
