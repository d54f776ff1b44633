#!lua flags=allow-oom
-- Lock a stream still to verify or export it, renew that hold, or end it. A lock lapses by itself.
--
-- KEYS     see lib/call.lua
-- request  holder; for_ms (0 ends the lock); renew (the caller believes that it has the lock)
-- reply    ok: the fields of Held in replies.py
--          paused (another caller holds it, or the lock was lost), or a refusal of Stream.load
local Call = require('call')
local Lock = require('lock')
local Stream = require('stream')
local View = require('view')

local function may_lock(stream, request)
  if request.renew then return Lock.is_callers(stream) end
  return not Lock.is_paused(stream) or stream.live.pause.holder == request.holder
end

local function describe(stream)
  local live, windows = stream.live, {}
  for i, window in ipairs(live.windows) do
    windows[i] = { window.length, window.from, window.to, window.summary, window.move ~= nil }
  end
  return {
    status = 'ok', settings = stream.settings_json, created_ms = live.created_ms,
    all = live.all, windows = windows, overflow = View.overflow(stream), unsketched = live.unsketched,
    open_events = live.open_events, filings = live.filings, growing = live.growing,
    history_intact = Stream.has_its_history(stream) and redis.call('HLEN', stream.keys.tops) == live.tops,
    marks = {
      updated_ms = live.updated_ms, newest = live.newest, latest = live.latest, events = live.events,
      closed_before = live.closed_before, sealed_before = live.sealed_before, lost_before = live.lost_before,
      floors = live.floors, uneven_before = live.uneven_before, unsketched = live.unsketched,
      overlaps = live.overlaps, unsplit_before = live.unsplit_before,
    },
  }
end

local function lock(call)
  local request = call.request
  local stream, refusal = Stream.load(call)
  if not stream then return refusal end
  if not may_lock(stream, request) then return { status = 'paused' } end
  if request.for_ms > 0 then Lock.take(stream, request.for_ms) else stream.live.pause = nil end
  Stream.store(stream)
  return describe(stream)
end

return Call.for_each_stream(lock)
