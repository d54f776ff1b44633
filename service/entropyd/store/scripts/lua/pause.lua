#!lua flags=allow-oom
-- Hold a stream still to verify or export it, renew that hold, or end it. A hold lapses by itself.
--
-- KEYS     see lib/layout.lua
-- request  holder; for_ms (0 ends the hold); renew (the caller believes that it holds the stream)
--          despite_pending  for a stream too damaged to count what is pending
-- reply    ok: the fields below; windows = { { length, from, to, summary, mid-move } }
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
redis.call('HSET', STATE, 'format', FORMAT, 'live', cmsgpack.pack(live))

local windows = {}
for i, window in ipairs(live.windows) do
  windows[i] = { window.length, window.from, window.to, window.summary, window.move ~= nil }
end
return reply('ok', {
  settings = stream.settings_json, created_ms = live.created_ms, all = live.all, windows = windows,
  overflow = { live.overflow, live.overlaps or false, live.overflow_filed }, unsketched = live.unsketched,
  open_events = live.open_events, filings = live.filings, growing = live.growing,
  history_intact = history_intact(live) and redis.call('HLEN', TOPS) == live.tops,
  marks = {
    updated_ms = live.updated_ms, newest = live.newest, latest = live.latest, events = live.events,
    closed_before = live.closed_before, sealed_before = live.sealed_before, lost_before = live.lost_before,
    floors = live.floors, unsketched = live.unsketched, overlaps = live.overlaps,
    unsplit_before = live.unsplit_before,
  },
})
