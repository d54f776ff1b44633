#!lua
-- Add events to a stream's all-time, step and window tables, all or nothing. Those of a closed step,
-- and those that a full table turns away, go to the inbox, for a worker to file in history.
--
-- KEYS     see lib/layout.lua
-- request  writer, sequence  this call's token; a writer has one call in flight, in rising order
--          groups            { start (none: arrival), events, chunks = { { symbols, amounts } } }
--          step, shards      what the starts, and the choice of symbols, assume
--          newest            the latest event time
--          reserve           events that must still fit under the stream's limit
--          claims            { key, digest, from, to, done, events, cutoff, steps = { { start, events } } }:
--                            each says that entries from..to of a keyed request are in this call
--          budget            upkeep to do on the way; head_start_ms, as in maintain.lua
--          most_counts       to change in this call; the rest is left pending, for maintain.lua
--          may_wait          it is small, and Redis is busy: it may be left pending until someone reads
-- reply    ok       late, too_old (starts of steps that are closed; that nothing keeps),
--                   behind (upkeep is due), backlog (see lib/view.lua), pending (apply it now)
--          claimed  receipts = { { position in claims, receipt } } that contradict their claims
--          applying, paused, layout_changed, too_many_events, superseded, or a refusal of load_stream
--          Only `ok` has counted anything.
--#include upkeep
--#include counting
--#include timing

local MOST_WAITING, COUNTED_IN_PASSING, READERS_TURN_MS = 32, 2000, 250

-- Counting costs much the same for one event as for dozens, so small writes to the present step can
-- pile up. They do not just after someone had to count them, or that reader might never get its turn.
local function can_wait(stream)
  local live = stream.live
  if not request.may_wait or (live.pending or 0) >= MOST_WAITING or stream.is_ahead then return false end
  if stream.now_ms - (live.applied_ms or 0) < READERS_TURN_MS then return false end
  for _, group in ipairs(stream.step and request.groups or {}) do
    if (group.start or stream.current) ~= stream.current or live.latest ~= stream.current then return false end
  end
  return has_room(live, live.events + request.reserve)
end

request.despite_pending = true
local stream, refusal = load_sound_stream()
if not stream then return refusal end
local live = stream.live
local token_field = 'call:' .. request.writer

-- Every answer that acknowledges events writes, a repeat too, so that WAIT has an offset to await.
local function acknowledge(answer)
  live.receipts_since_ms = live.receipts_since_ms or stream.now_ms
  save_stream(stream)
  return answer
end

local function refuse(answer)
  if stream.changed then save_stream(stream) end
  return answer
end

local last_call = redis.call('HGET', RECEIPTS, token_field) or redis.call('HGET', OLD_RECEIPTS, token_field)
last_call = last_call and cmsgpack.unpack(last_call)
if last_call and last_call[1] == request.sequence then return acknowledge(last_call[2]) end
if last_call and last_call[1] > request.sequence then return reply('superseded') end
if is_paused(stream) then return reply('paused') end
if not has_layout(stream) then return reply('layout_changed') end

local waits = can_wait(stream)
if live.pending and not waits then
  refusal = count_pending(stream, COUNTED_IN_PASSING)
  if refusal or live.pending then return refuse(refusal or reply('applying')) end
end

local caught_up = keep_up(stream, request.budget)
if stream.damage then return refuse(stream.damage) end

local contradictions = {}
for position, claim in ipairs(request.claims) do
  local receipt = find_receipt(stream, claim)
  if receipt then
    if receipt.digest ~= claim.digest or receipt.done or receipt.to ~= claim.from then
      contradictions[#contradictions + 1] = { position - 1, receipt }
    end
    claim.late, claim.too_old = receipt.late, receipt.too_old
  end
end
if #contradictions > 0 then return acknowledge(reply('claimed', { receipts = contradictions })) end

if not has_room(live, request.reserve) then return refuse(reply('too_many_events')) end

for _, group in ipairs(request.groups) do
  local start = stream.step and (group.start or stream.current)
  group.open = start and start >= live.closed_before and start or nil
end
local tables, damage
if not waits then tables, damage = open_tables(stream, request.groups) end
if damage then return refuse(damage) end

-- Redis does not undo a failed script, so nothing below this line may refuse.

local counted = put_off_excess(live, request.groups, waits and -1 or request.most_counts)
if tables then count_groups(stream, tables, counted) end

local newest, is_listed, last_write_ms = request.newest, false, live.updated_ms
for _, group in ipairs(request.groups) do
  local start = stream.step and (group.start or stream.current)
  if start then
    if not group.open then live.lost_before = math.max(live.lost_before, start + stream.step) end
    live.latest = math.max(live.latest, start)
    note_arrival(stream, start)
  end
  if start and (not group.open or tables and tables.steps[start].is_new) then
    list_periods(stream, start)
    is_listed = true
  end
  if not group.start then newest = live.clock end
  live.events, live.updated_ms = live.events + group.events, stream.now_ms
end
if is_listed then raise_floors(stream) end

local late, too_old, is_late, is_too_old = {}, {}, {}, {}
local oldest_kept = math.min(stream.current or 0, unpack(live.floors))
for _, window in ipairs(live.windows) do oldest_kept = math.min(oldest_kept, window_start(stream, window)) end
for _, group in ipairs(stream.step and request.groups or {}) do
  local start = group.start or stream.current
  if start < oldest_kept then too_old[#too_old + 1], is_too_old[start] = start, true end
  if not group.open then
    late[#late + 1], is_late[start] = start, true
    if group.events > 0 then live.late = { (live.late and live.late[1] or 0) + group.events, live.clock } end
    if not is_too_old[start] then post(live, LATE, start, group.chunks) end
  end
end

local closed_before = live.closed_before
if newest then
  -- An event from the near future must not close the steps that the present still fills.
  live.newest = math.max(live.newest or 0, math.min(newest, live.clock))
  close_steps(stream)
  if stream.step then note_lag(stream, last_write_ms) end
end

local answer = reply('ok', {
  late = late, too_old = too_old[1] and too_old, backlog = tables and backlog_of(stream),
  pending = tables and live.pending, behind = not caught_up or live.closed_before > closed_before,
})
redis.call('HSET', RECEIPTS, token_field, cmsgpack.pack({ request.sequence, answer }))
for _, claim in ipairs(request.claims) do
  local receipt = {
    digest = claim.digest, to = claim.to, done = claim.done, events = claim.events,
    cutoff = claim.cutoff, late = claim.late or 0, too_old = claim.too_old, at_ms = stream.now_ms,
  }
  for _, step in ipairs(claim.steps) do
    if is_late[step[1]] then receipt.late = receipt.late + step[2] end
    if is_too_old[step[1]] then receipt.too_old = (receipt.too_old or 0) + step[2] end
  end
  keep_receipt(stream, claim, receipt)
end
return acknowledge(answer)
