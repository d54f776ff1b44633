#!lua
-- Add events to a stream's all-time, step and window tables, all or nothing. Those of a closed step, and
-- those that a full table turns away, go to the inbox, for a worker to compact into history.
--
-- KEYS     see lib/call.lua
-- request  writer, sequence  name this call. A writer has one call in flight, and their numbers rise.
--          groups            { start (nil: the time of arrival), events, chunks = { { symbols, amounts } } }
--          step, shards      what the starts, and the choice of symbols, assume
--          newest            the latest event time
--          reserve           events that must still fit under the stream's limit
--          claims            { key, digest, from, to, done, events, cutoff, steps = { { start, events } } }:
--                            each says that entries from..to of a keyed request are in this call
--          bookmark          { field, old, new }: see lib/bookmarks.lua. Only a write's last slice has `new`.
--          budget            for upkeep on the way; see lib/upkeep.lua
-- reply    ok       late, too_old (starts of steps that are closed; that nothing keeps), behind (upkeep is
--                   due), backlog (see lib/closing.lua)
--          claimed  receipts = { { index in claims, receipt } } that contradict their claims
--          paused, layout_changed, bookmark_moved, too_many_events, superseded, or a refusal of Stream.load_intact
--          Only `ok` has counted anything.
local Bookmarks = require('bookmarks')
local Call = require('call')
local Closing = require('closing')
local Counting = require('counting')
local History = require('history')
local Lock = require('lock')
local Lateness = require('lateness')
local Receipts = require('receipts')
local Stream = require('stream')
local Upkeep = require('upkeep')

-- Every answer that acknowledges events writes, a repeat too, so that WAIT has something to wait for.
local function acknowledge(stream, answer)
  Stream.save(stream)
  return answer
end

local function refuse(stream, refusal)
  Stream.save_if_changed(stream)
  return refusal
end

-- Returns the answer if this call was made before, or cannot be taken now.
local function answer_at_once(stream, request)
  local sequence, answer = Receipts.last_call(stream, request.writer)
  if sequence == request.sequence then return acknowledge(stream, answer) end
  if sequence and sequence > request.sequence then return { status = 'superseded' } end
  if Lock.is_paused(stream) then return { status = 'paused' } end
  if not Stream.has_layout(stream, request.shards, request.step) then return { status = 'layout_changed' } end
  return nil
end

-- Gives each group its `step`, and `open` if that step takes events.
local function assign_steps(stream, groups)
  if not stream.step then return end
  for _, group in ipairs(groups) do
    group.step = group.start or stream.current
    if group.step >= stream.live.closed_before then group.open = group.step end
  end
end

local function add_to_history(stream, groups, tables)
  if not stream.step then return end
  local may_have_grown = false
  for _, group in ipairs(groups) do
    stream.live.latest = math.max(stream.live.latest, group.step)
    Lateness.note_arrival(stream, group.step)
    if not group.open or tables.steps[group.step].was_empty then
      History.list_step(stream, group.step)
      may_have_grown = true
    end
  end
  if may_have_grown then History.raise_floors(stream) end
end

-- Notes the write's events and their newest time. Returns true if that closes any steps.
local function note_write(stream, request)
  local live, newest = stream.live, request.newest
  local previous_write_ms = live.updated_ms
  for _, group in ipairs(request.groups) do
    live.events, live.updated_ms = live.events + group.events, stream.now_ms
    if not group.start then newest = live.clock end
  end
  if not newest then return false end
  local has_closed_steps = Closing.note_event(stream, newest)
  if stream.step then Lateness.note_lag(stream, previous_write_ms) end
  return has_closed_steps
end

local function write(call)
  local request, groups = call.request, call.request.groups
  local stream, refusal = Stream.load_intact(call)
  if not stream then return refusal end
  local early_answer = answer_at_once(stream, request)
  if early_answer then return early_answer end

  local has_caught_up, upkeep_refusal = Upkeep.run(stream, request.budget)
  if upkeep_refusal then return refuse(stream, upkeep_refusal) end

  local earlier_receipts, contradicting = Receipts.check_claims(stream, request.claims)
  if #contradicting > 0 then return acknowledge(stream, { status = 'claimed', receipts = contradicting }) end
  if Bookmarks.has_moved(stream, request.bookmark) then return refuse(stream, { status = 'bookmark_moved' }) end
  if not Counting.has_room(stream, request.reserve) then return refuse(stream, { status = 'too_many_events' }) end

  assign_steps(stream, groups)
  local tables, tables_refusal = Counting.open_tables(stream, groups)
  if not tables then return refuse(stream, tables_refusal) end

  -- Redis does not undo a script that fails, so nothing below this line may refuse.
  Counting.count(stream, tables, groups)
  Bookmarks.move(stream, request.bookmark)
  add_to_history(stream, groups, tables)
  local steps = Lateness.take_late(stream, groups)
  local has_closed_steps = note_write(stream, request)

  local answer = cmsgpack.pack({
    status = 'ok', late = steps.late, too_old = steps.too_old,
    behind = has_closed_steps or not has_caught_up, backlog = Closing.backlog(stream),
  })
  Receipts.keep_call(stream, request.writer, request.sequence, answer)
  for i, claim in ipairs(request.claims) do Receipts.keep(stream, claim, earlier_receipts[i], steps) end
  return acknowledge(stream, answer)
end

return Call.for_each_stream(write)
