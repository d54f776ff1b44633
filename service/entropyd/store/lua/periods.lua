#!lua flags=no-writes
-- Points of history, and the state that says how to read them.
--
-- KEYS     see lib/call.lua
-- request  spans     { tier, after, before, limit }: the newest points that overlap that time
--          sealable  instead of spans, up to this many of the oldest steps that can be sealed
-- reply    ok: state, as HistoryState in replies.py; and points, an array of them for each span
--          or a refusal of Stream.load_intact
local Call = require('call')
local Closing = require('closing')
local History = require('history')
local Lock = require('lock')
local Stream = require('stream')

-- The points go out as they are stored, which spares unpacking them. So the reply is packed by hand.
local MAP_OF_THREE, ARRAY_32 = '\131', 0xdd

local function packed_array(packed_items)
  return struct.pack('>BI4', ARRAY_32, #packed_items) .. table.concat(packed_items)
end

local function packed_points(stream, request)
  local keys, found = stream.keys, {}
  if request.sealable then
    local from, to = stream.live.sealed_before, Closing.seal_limit(stream)
    found[1] = packed_array(History.oldest_packed(keys, History.steps, from, to, request.sealable))
  end
  for i, span in ipairs(request.spans) do
    local tier = History[span.tier]
    local earliest_start = span.after - History.length(stream, tier) + 1
    found[i] = packed_array(History.newest_packed(keys, tier, earliest_start, span.before, span.limit))
  end
  return packed_array(found)
end

local function state_of(stream)
  local live = stream.live
  return {
    settings = stream.settings_json, created_ms = live.created_ms, updated_ms = live.updated_ms,
    clock = live.clock, latest = live.latest, floors = live.floors, unsketched = live.unsketched,
    closed_before = live.closed_before, sealed_before = live.sealed_before, seal_limit = Closing.seal_limit(stream),
    filings = live.filings, inbox = live.inbox, taken = live.taken, growing = live.growing,
    unsplit_before = live.unsplit_before, overflow_filed = live.overflow_filed,
    paused = Lock.is_paused(stream) and not Lock.is_callers(stream),
  }
end

local function periods(call)
  local stream, refusal = Stream.load_intact(call)
  if not stream then return refusal end
  local head = cmsgpack.pack('status', 'ok', 'state', state_of(stream), 'points')
  return MAP_OF_THREE .. head .. packed_points(stream, call.request)
end

return Call.for_each_stream(periods)
