#!lua flags=allow-oom
-- Store the profiles that a worker made from the inbox and from closed steps, and drop those sources. It
-- runs while Redis is full, because it is what frees their memory.
--
-- KEYS     see lib/call.lua
-- ARGV     2...  the profiles, in the order of `profiles`
-- request  created_ms, filings  as the worker read them
--          entries, symbols     what it took from the head of the inbox
--          sealed               { start, n } of each table that it took, and sealed_before
--          profiles             { tier, start, compacted }; the tier `overflow` is that of all time
--          listed               { tier, start } of periods whose profiles another shard has
--          growing              the profiles that are not cut to size
-- reply    ok; outdated (another worker came first, or a step reopened); paused; or a refusal of Stream.load
--
-- It owns these fields of `live`: filings, growing and overflow_filed.
local Call = require('call')
local Closing = require('closing')
local History = require('history')
local Lock = require('lock')
local Inbox = require('inbox')
local Stream = require('stream')
local Summary = require('summary')

local function may_file(stream)
  if stream.caller then return Lock.is_callers(stream) end
  return not Lock.is_paused(stream)
end

local function is_as_read(live, request)
  return live.created_ms == request.created_ms and live.filings == request.filings and live.inbox >= request.entries
end

-- Returns the points to seal, or nil if a step is not as the worker read it.
local function steps_to_seal(stream, request)
  if not request.sealed_before then return {} end
  if request.sealed_before > Closing.seal_limit(stream) then return nil end
  local events_read, points = {}, {}
  for _, step in ipairs(request.sealed) do
    local start, events = unpack(step)
    events_read[start] = events
  end
  local point = History.first_step(stream, stream.live.sealed_before, request.sealed_before)
  while point do
    if point.summary[Summary.N] ~= (events_read[point.start] or 0) then return nil end
    table.insert(points, point)
    point = History.first_step(stream, point.start + 1, request.sealed_before)
  end
  return points
end

local function store_profile(stream, profile, value)
  local live, field = stream.live, History.OVERFLOW_FIELD
  if profile.tier == 'overflow' then
    live.overflow_filed = profile.compacted
  else
    local tier = History[profile.tier]
    local point = History.find_or_empty(stream, tier, profile.start)
    point.compacted, field = profile.compacted, History.profile_field(tier, profile.start)
    History.save(stream, tier, point)
  end
  live.profiles = live.profiles + redis.call('HSET', stream.keys.profiles, field, value)
end

local function compact(call)
  local request = call.request
  local stream, refusal = Stream.load(call)
  if not stream then return refusal end
  local live = stream.live
  if not may_file(stream) then return { status = 'paused' } end
  local steps = is_as_read(live, request) and steps_to_seal(stream, request)
  if not steps then return { status = 'outdated' } end

  for _, point in ipairs(steps) do Closing.seal(stream, point) end
  live.sealed_before = math.max(live.sealed_before, request.sealed_before or 0)
  for i, profile in ipairs(request.profiles) do store_profile(stream, profile, ARGV[i + 1]) end
  for _, period in ipairs(request.listed) do History.list_period(stream, History[period.tier], period.start) end
  History.raise_floors(stream)
  if request.entries > 0 then
    Inbox.remove_oldest(stream, request.entries, request.symbols)
    live.past_revision = live.past_revision + 1
  end
  live.growing, live.filings = request.growing, live.filings + 1
  Stream.save(stream)
  return { status = 'ok' }
end

return Call.for_each_stream(compact)
