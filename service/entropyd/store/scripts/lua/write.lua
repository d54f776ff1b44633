#!lua
-- Add events to a stream's all-time, step and window tables, all or nothing. Those of a closed step,
-- and those that a full table turns away, go to the inbox, for a worker to file in history.
--
-- KEYS     see lib/layout.lua
-- request  writer, sequence  this call's token; a writer has one call in flight, in rising order
--          groups            { start (none: arrival), events, chunks = { { symbols, amounts } } }
--          step, newest      the step that the starts assume, and the latest event time
--          reserve           events that must still fit under the stream's limit
--          claims            { key, digest, from, to, done, events, cutoff, steps = { { start, events } } }:
--                            each says that entries from..to of a keyed request are in this call
--          budget            upkeep to do on the way
-- reply    ok       late, too_old (starts of steps that are closed; that nothing keeps),
--                   behind (upkeep is due), backlog (see lib/view.lua)
--          claimed  receipts = { { position in claims, receipt } } that contradict their claims
--          paused, step_changed, too_many_events, superseded, or a refusal of load_stream
--          Only `ok` has counted anything.
--#include upkeep
--#include timing

local LATE, STEP_OVERFLOW, ALL_TIME_OVERFLOW = 0, 1, 2

local stream, refusal = load_sound_stream()
if not stream then return refusal end
local live, max_symbols = stream.live, stream.settings.max_symbols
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
if request.step and request.step ~= (stream.step or 0) then return reply('step_changed') end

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
    local point = first_point(start, start + 1) or empty_point(start, stream.step)
    if not step_intact(point) then return refuse(damaged("a step's counts")) end
    steps[start] = {
      point = point, target = open_table(step_stem(start), point.summary), is_new = point.summary[N] == 0,
    }
  end
end

-- Redis does not undo a failed script, so nothing below this line may refuse.

local function post(kind, start, chunks)
  redis.call('RPUSH', INBOX, cmsgpack.pack({ kind, start, chunks }))
  live.inbox = live.inbox + 1
  for _, chunk in ipairs(chunks) do live.inbox_symbols = live.inbox_symbols + #chunk[1] end
end

-- Appends the refused symbols to `overflow`, and returns the others and the events refused.
local function split(symbols, amounts, refused, overflow)
  local kept, spilled, events = { {}, {} }, { {}, {} }, 0
  for i, symbol in ipairs(symbols) do
    local side = refused[i] and spilled or kept
    local at = #side[1] + 1
    side[1][at], side[2][at] = symbol, amounts[i]
    if refused[i] then events = events + amounts[i] end
  end
  overflow[#overflow + 1] = spilled
  return kept[1], kept[2], events
end

local function add_to_all_time(chunks)
  local overflow = {}
  for _, chunk in ipairs(chunks) do
    local distinct = live.all[DISTINCT]
    local had_overflow, refused = live.overflow > 0, add_counts(all_time, chunk[1], chunk[2], max_symbols)
    -- After max_symbols is raised, a symbol can be in both the table and the sketch.
    if had_overflow and live.all[DISTINCT] > distinct then live.overlaps = true end
    if refused then live.overflow = live.overflow + select(3, split(chunk[1], chunk[2], refused, overflow)) end
  end
  if #overflow > 0 then post(ALL_TIME_OVERFLOW, 0, overflow) end
end

local function add_to_step(step, chunks)
  local point, overflow = step.point, {}
  for _, chunk in ipairs(chunks) do
    local symbols, amounts, fresh, lost = chunk[1], chunk[2], {}, 0
    local refused = add_counts(step.target, symbols, amounts, max_symbols, fresh)
    if #fresh > 0 then point.chunks = redis.call('RPUSH', step.target.stem .. 'symbols', cmsgpack.pack(fresh)) end
    -- A window stores only what its steps store, or it could never subtract it.
    if refused then symbols, amounts, lost = split(symbols, amounts, refused, overflow) end
    point.overflow = point.overflow + lost
    for i, window in ipairs(live.windows) do
      local move = window.move
      if move and move.start == point.start then
        -- The move's end adds or subtracts all that the step has turned away by then.
        if move.sign < 0 then add_unstored(window.summary, lost) end
        if #symbols > 0 then
          move.has_strays = true
          note_missed(point, stray_fields(window, symbols), amounts)
          if move.sign > 0 then add_to_window(windows[i], window, point, symbols, amounts, max_symbols) end
        end
      elseif window.from <= point.start and point.start < window.to then
        add_unstored(window.summary, lost)
        if #symbols > 0 then add_to_window(windows[i], window, point, symbols, amounts, max_symbols) end
      end
    end
  end
  if #overflow > 0 then post(STEP_OVERFLOW, point.start, overflow) end
end

local newest, is_listed, last_write_ms = request.newest, false, live.updated_ms
for _, group in ipairs(request.groups) do
  local start = stream.step and (group.start or stream.current)
  local step = start and steps[start]
  if all_time then add_to_all_time(group.chunks) end
  if step then
    add_to_step(step, group.chunks)
    live.open_events = live.open_events + group.events
  elseif start then
    live.lost_before = math.max(live.lost_before, start + stream.step)
  end
  if start then
    live.latest = math.max(live.latest, start)
    note_arrival(stream, start)
  end
  if start and (not step or step.is_new) then
    list_periods(stream, start)
    is_listed = true
  end
  if not group.start then newest = live.clock end
  live.events, live.updated_ms = live.events + group.events, stream.now_ms
end

if all_time then close_table(all_time) end
for _, target in ipairs(windows) do close_table(target) end
for _, step in pairs(steps) do
  close_table(step.target)
  save_point(live, 1, step.point)
end
if is_listed then raise_floors(stream) end

local late, too_old, is_late, is_too_old = {}, {}, {}, {}
local oldest_kept = math.min(stream.current or 0, unpack(live.floors))
for _, window in ipairs(live.windows) do oldest_kept = math.min(oldest_kept, window_start(stream, window)) end
for _, group in ipairs(stream.step and request.groups or {}) do
  local start = group.start or stream.current
  if start < oldest_kept then too_old[#too_old + 1], is_too_old[start] = start, true end
  if not steps[start] then
    late[#late + 1], is_late[start] = start, true
    live.late = { (live.late and live.late[1] or 0) + group.events, live.clock }
    if not is_too_old[start] then post(LATE, start, group.chunks) end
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
  late = late, too_old = too_old[1] and too_old, backlog = backlog_of(stream),
  behind = not caught_up or live.closed_before > closed_before,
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
