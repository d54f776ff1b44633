#!lua flags=no-writes
-- Points of history, and the state that says how to read them.
--
-- KEYS     see lib/layout.lua
-- request  spans     { tier (from 0), from, to, limit }: the newest points that overlap from..to
--          sealable  instead of spans, up to this many of the oldest steps that can be sealed
-- reply    ok: the fields below, and points: an array of packed points for each span, newest first
--          or a refusal of load_stream
--#include stream

local stream, refusal = load_sound_stream()
if not stream then return refusal end
local live, limit = stream.live, seal_limit(stream.live)

local function array_of(packed_items)
  return struct.pack('>BI4', 0xdd, #packed_items) .. table.concat(packed_items)
end

local found, lengths = {}, tier_lengths(stream.step or 1)
for i, span in ipairs(request.spans) do
  local tier = span[1] + 1
  found[i] = array_of(last_members(tier, span[2] - lengths[tier] + 1, span[3], span[4]))
end
if request.sealable then
  found[1] = array_of(redis.call('ZRANGE', POINTS,
    digits(live.sealed_before), '(' .. digits(limit), 'BYSCORE', 'LIMIT', 0, digits(request.sealable)))
end

local state = cmsgpack.pack({
  settings = stream.settings_json, created_ms = live.created_ms, updated_ms = live.updated_ms,
  clock = live.clock, latest = live.latest, floors = live.floors, unsketched = live.unsketched,
  closed_before = live.closed_before, sealed_before = live.sealed_before, seal_limit = limit,
  filings = live.filings, inbox = live.inbox, taken = live.taken, growing = live.growing,
  unsplit_before = live.unsplit_before, overflow_filed = live.overflow_filed, paused = is_paused(stream) and not is_held(stream) or false,
})
-- The points go out as they are stored, which spares unpacking them.
return '\131' .. cmsgpack.pack('status', 'ok', 'state') .. state .. cmsgpack.pack('points') .. array_of(found)
