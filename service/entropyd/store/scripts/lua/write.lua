#!lua
-- Add events to a stream's all-time, step and window tables, all or nothing.
--
-- KEYS     see lib/layout.lua
-- request  writer, sequence  this call's token; a writer has one call in flight, in rising order
--          groups            { start (none: arrival), events, chunks = { { symbols, amounts } } }
--          step, newest      the step that the starts assume, and the latest event time
--          reserve           events that must still fit under the stream's limit
--          claims            { key, digest, from, to, done, events, cutoff, steps = { { start, events } } }:
--                            each says that entries from..to of a keyed request are in this call
--          budget            upkeep to do on the way
-- reply    ok       late (starts of closed steps), behind (upkeep is due)
--          claimed  receipts = { { position in claims, receipt } } that contradict their claims
--          moving, paused, step_changed, too_many_events, superseded, or a refusal of load_stream
--          Only `ok` has counted anything.
--#include upkeep

local MAX_EVENTS = 1e15

local stream, refusal = load_sound_stream()
if not stream then return refusal end
local live, max_symbols = stream.live, stream.settings.max_symbols
local token_field = 'call:' .. request.writer

local function find_receipt(field)
  local packed = redis.call('HGET', RECEIPTS, field) or redis.call('HGET', OLD_RECEIPTS, field)
  return packed and cmsgpack.unpack(packed)
end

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

local last_call = find_receipt(token_field)
if last_call and last_call[1] == request.sequence then return acknowledge(last_call[2]) end
if last_call and last_call[1] > request.sequence then return reply('superseded') end
if is_paused(stream) then return reply('paused') end
if request.step and request.step ~= (stream.step or 0) then return reply('step_changed') end

local caught_up = keep_up(stream, request.budget)
if stream.damage then return refuse(stream.damage) end

local contradictions = {}
for position, claim in ipairs(request.claims) do
  local receipt = find_receipt('key:' .. claim.key)
  if receipt and stream.now_ms - receipt.at_ms <= RECEIPT_LIFE_MS then
    if receipt.digest ~= claim.digest or receipt.done or receipt.to ~= claim.from then
      contradictions[#contradictions + 1] = { position - 1, receipt }
    end
    claim.late = receipt.late
  end
end
if #contradictions > 0 then return acknowledge(reply('claimed', { receipts = contradictions })) end

if math.max(live.all and live.all[N] or 0, live.open_events) + request.reserve > MAX_EVENTS then
  return refuse(reply('too_many_events'))
end

local all_time, windows, steps = nil, {}, {}
if live.all then
  if not leaders_intact(ALL_TIME, live.all) then return refuse(damaged('the all-time top symbols')) end
  all_time = open_table(ALL_TIME, live.all)
end
for i, window in ipairs(live.windows) do
  local stem = window_stem(window.length)
  if not leaders_intact(stem, window.summary) then return refuse(damaged("a window's top symbols")) end
  windows[i] = open_table(stem, window.summary)
end
for _, group in ipairs(stream.step and request.groups or {}) do
  local start = group.start or stream.current
  if start >= live.closed_before and not steps[start] then
    for _, window in ipairs(live.windows) do
      -- A step must hold still while a window takes it in or out.
      if window.move and window.move.start == start then return refuse(reply('moving')) end
    end
    local point = first_point(start, start + 1)
      or { start = start, length = stream.step, summary = empty_summary(), chunks = 0, missed = 0 }
    if not step_intact(point) then return refuse(damaged("a step's counts")) end
    steps[start] = { point = point, target = open_table(step_stem(start), point.summary) }
  end
end

-- Redis does not undo a failed script, so nothing below this line may refuse.

local function without(symbols, amounts, refused)
  local kept_symbols, kept_amounts, lost = {}, {}, 0
  for i, symbol in ipairs(symbols) do
    if refused[i] then
      lost = lost + amounts[i]
    else
      kept_symbols[#kept_symbols + 1], kept_amounts[#kept_amounts + 1] = symbol, amounts[i]
    end
  end
  return kept_symbols, kept_amounts, lost
end

local function add_to_step(step, symbols, amounts)
  local point, fresh, lost = step.point, {}, 0
  local refused = add_counts(step.target, symbols, amounts, max_symbols, fresh)
  if #fresh > 0 then point.chunks = redis.call('RPUSH', step.target.stem .. 'symbols', cmsgpack.pack(fresh)) end
  -- A window stores only what its steps store, or it could never subtract it.
  if refused then symbols, amounts, lost = without(symbols, amounts, refused) end
  for i, window in ipairs(live.windows) do
    if window.from <= point.start and point.start < window.to then
      add_unstored(window.summary, lost)
      if #symbols > 0 then add_to_window(windows[i], window, point, symbols, amounts, max_symbols) end
    end
  end
end

local late, is_late, newest = {}, {}, request.newest
for _, group in ipairs(request.groups) do
  local start = stream.step and (group.start or stream.current)
  local step = start and steps[start]
  if step then
    if step.point.summary[N] == 0 then live.points = live.points + 1 end
    if start < stream.current then live.past_revision = live.past_revision + 1 end
    live.open_events = live.open_events + group.events
  elseif start then
    late[#late + 1], is_late[start] = start, true
    live.lost_before = math.max(live.lost_before, start + stream.step)
  end
  for _, chunk in ipairs(group.chunks) do
    if all_time then add_counts(all_time, chunk[1], chunk[2], max_symbols) end
    if step then add_to_step(step, chunk[1], chunk[2]) end
  end
  if not group.start then newest = live.clock end
  live.updated_ms = stream.now_ms
end

if all_time then close_table(all_time) end
for _, target in ipairs(windows) do close_table(target) end
for _, step in pairs(steps) do
  close_table(step.target)
  save_point(step.point)
end

local closed_before = live.closed_before
if newest then
  -- An event from the near future must not close the steps that the present still fills.
  live.newest = math.max(live.newest or 0, math.min(newest, live.clock))
  close_steps(stream)
end

local behind = not caught_up or live.closed_before > closed_before
local answer = reply('ok', { late = late, behind = behind })
local receipts = { token_field, cmsgpack.pack({ request.sequence, answer }) }
for _, claim in ipairs(request.claims) do
  local late_events = claim.late or 0
  for _, step in ipairs(claim.steps) do
    if is_late[step[1]] then late_events = late_events + step[2] end
  end
  receipts[#receipts + 1] = 'key:' .. claim.key
  receipts[#receipts + 1] = cmsgpack.pack({
    digest = claim.digest, to = claim.to, done = claim.done, events = claim.events,
    cutoff = claim.cutoff, late = late_events, at_ms = stream.now_ms,
  })
end
redis.call('HSET', RECEIPTS, unpack(receipts))
return acknowledge(answer)
