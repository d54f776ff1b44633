#!lua flags=allow-oom
-- Hold a stream still for verification, renew that hold, or end it. A hold lapses by itself.
--
-- KEYS     see lib/layout.lua
-- request  holder; for_ms (0 ends the hold); renew (the caller believes that it holds the stream)
-- reply    ok: settings, all, points, tops, open_events, sealed_before, stored_points, stored_tops,
--              windows = { { length, from, to, summary, mid-move } }
--          paused (another caller holds it, or the hold was lost), or a refusal of load_stream
--#include stream

local stream, refusal = load_stream()
if not stream then return refusal end
local live = stream.live
local mine = live.pause and live.pause.holder == request.holder
if request.renew and not (mine and live.pause.revision == live.revision) then return reply('paused') end
if is_paused(stream) and not mine then return reply('paused') end

live.pause = nil
if request.for_ms > 0 then
  live.pause = { holder = request.holder, until_ms = stream.now_ms + request.for_ms, revision = live.revision }
end
redis.call('HSET', STATE, 'live', cmsgpack.pack(live))

local windows = {}
for i, window in ipairs(live.windows) do
  windows[i] = { window.length, window.from, window.to, window.summary, window.move ~= nil }
end
return reply('ok', {
  settings = stream.settings_json, all = live.all, windows = windows,
  points = live.points, tops = live.tops, open_events = live.open_events,
  sealed_before = live.sealed_before,
  stored_points = redis.call('ZCARD', POINTS), stored_tops = redis.call('HLEN', TOPS),
})
