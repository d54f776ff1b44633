#!lua flags=allow-oom
-- Store the profiles that a worker made from the inbox and from closed steps, and drop those. It
-- runs while Redis is full, because it is what frees their memory.
--
-- KEYS     see lib/layout.lua
-- ARGV     2...  the profiles, in the order of `profiles`
-- request  created_ms, filings  as the worker read them; holder  if it holds the stream
--          entries, symbols     what it took from the head of the inbox
--          sealed               { start, n } of each table that it took, and sealed_before
--          profiles             { tier (from 0; 3 is all time's overflow), start, filed }
--          listed               { tier, start } of periods whose profiles another shard has
--          growing              the profiles that are not packed
-- reply    ok; outdated (another worker came first, or a step reopened); paused;
--          or a refusal of load_stream
--#include stream

local stream, refusal = load_stream()
if not stream then return refusal end
local live = stream.live
if (is_paused(stream) or request.holder) and not is_held(stream) then return reply('paused') end
if live.created_ms ~= request.created_ms or live.filings ~= request.filings
  or live.inbox < request.entries then
  return reply('outdated')
end

local sealed = {}
if request.sealed_before then
  if request.sealed_before > seal_limit(live) then return reply('outdated') end
  local events = {}
  for _, step in ipairs(request.sealed) do events[step[1]] = step[2] end
  local point = first_point(live.sealed_before, request.sealed_before)
  while point do
    if point.summary[N] ~= (events[point.start] or 0) then return reply('outdated') end
    sealed[#sealed + 1] = point
    point = first_point(point.start + 1, request.sealed_before)
  end
  live.sealed_before = math.max(live.sealed_before, request.sealed_before)
end

for _, point in ipairs(sealed) do
  if live.unsketched and point.start < live.unsketched[2] then
    live.tops = live.tops - redis.call('HDEL', TOPS, digits(point.start))
  else
    live.open_events = live.open_events - point.summary[N] - point.overflow
  end
  live.lost_before = math.max(live.lost_before, point.start + stream.step)
  drop_table(point)
  save_point(live, 1, point)
end

for i, profile in ipairs(request.profiles) do
  local tier, start = profile[1] + 1, profile[2]
  live.profiles = live.profiles + redis.call('HSET', PROFILES, profile_field(tier, start), ARGV[i + 1])
  if TIERS[tier] then
    local point = first_point(start, start + 1, tier) or empty_point(start, tier_lengths(stream.step)[tier])
    point.filed = profile[3]
    save_point(live, tier, point)
  else
    live.overflow_filed = profile[3]
  end
end
for _, slot in ipairs(request.listed) do list_period(stream, slot[1] + 1, slot[2]) end
raise_floors(stream)

if request.entries > 0 then
  redis.call('LTRIM', INBOX, digits(request.entries), -1)
  live.inbox, live.taken = live.inbox - request.entries, live.taken + request.entries
  live.inbox_symbols = live.inbox > 0 and live.inbox_symbols - request.symbols or 0
  live.past_revision = live.past_revision + 1
end
live.growing, live.filings = request.growing, live.filings + 1
save_stream(stream)
return reply('ok')
