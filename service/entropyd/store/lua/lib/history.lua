-- The three tiers of history: steps, hours and days. Each is a sorted set of points, by start.
--
-- A point has the summary of its count table, while it has one, and `compacted`, which describes its profile.
-- A tier is whole from its floor on, and older points are dropped.
--
-- State in `live`: floors and sizes (by a tier's `position`), profiles, uneven_before.
local Summary = require('summary')
local text_of = require('conversions').text_of

-- Requests name tiers as this table does. `prefix` begins a tier's fields in the hash `profiles`.
local History = {
  steps = { position = 1, key = 'points', setting = 'history', prefix = '0:' },
  hours = { position = 2, key = 'hours', setting = 'hourly_history', prefix = '1:' },
  days = { position = 3, key = 'days', setting = 'daily_history', prefix = '2:' },
}
History.TIERS = { History.steps, History.hours, History.days }
History.END_OF_TIME = 2 ^ 53
-- The profile of the events that the full all-time table turned away.
History.OVERFLOW_FIELD = '3:0'

-- A period that begins over this long from now pushes no older one out. If it did, what was written while
-- the clock was ahead would leave history no room for the present.
local NEAR_FUTURE_S = 60
local COST_OF_A_POINT = 10

local function unpacked(member)
  local start, length, summary, chunks, missed, overflow, compacted = unpack(cmsgpack.unpack(member), 1, 7)
  if #summary == 0 then summary = Summary.empty() end
  return {
    start = start, length = length, summary = summary, chunks = chunks, missed = missed,
    overflow = overflow or 0, compacted = compacted,
  }
end

-- As Settings.lengths_s.
function History.length(stream, tier)
  local step = stream.step or 1
  if tier == History.steps then return step end
  local hour = math.ceil(3600 / step) * step
  if tier == History.hours then return hour end
  return math.ceil(86400 / hour) * hour
end

local function period_start(stream, tier, time)
  return time - time % History.length(stream, tier)
end

local function period_end(stream, tier, time)
  return period_start(stream, tier, time) + History.length(stream, tier)
end

function History.empty_point(stream, tier, start)
  return {
    start = start, length = History.length(stream, tier), summary = Summary.empty(), chunks = 0, missed = 0,
    overflow = 0,
  }
end

-- These two return up to `limit` points with from <= start < to, still packed.
function History.oldest_packed(keys, tier, from, to, limit)
  if from >= to then return {} end
  return redis.call('ZRANGE', keys[tier.key], text_of[from], '(' .. text_of[to], 'BYSCORE', 'LIMIT', 0, text_of[limit])
end

function History.newest_packed(keys, tier, from, to, limit)
  return redis.call(
    'ZRANGE', keys[tier.key], '(' .. text_of[to], text_of[from], 'BYSCORE', 'REV', 'LIMIT', 0, text_of[limit])
end

-- The oldest point with from <= start < to, or nil.
function History.first(stream, tier, from, to)
  local member = History.oldest_packed(stream.keys, tier, from, to, 1)[1]
  return member and unpacked(member)
end

function History.first_step(stream, from, to)
  return History.first(stream, History.steps, from, to)
end

function History.find_step(stream, start)
  return History.first_step(stream, start, start + 1)
end

function History.find_or_empty(stream, tier, start)
  return History.first(stream, tier, start, start + 1) or History.empty_point(stream, tier, start)
end

function History.newest_steps(keys, from, to, limit)
  local points = History.newest_packed(keys, History.steps, from, to, limit)
  for i, member in ipairs(points) do points[i] = unpacked(member) end
  return points
end

function History.count(stream, tier, from, to)
  return redis.call('ZCOUNT', stream.keys[tier.key], text_of[from], '(' .. text_of[to])
end

function History.remove(stream, tier, start)
  local removed = redis.call('ZREMRANGEBYSCORE', stream.keys[tier.key], text_of[start], text_of[start])
  stream.live.sizes[tier.position] = stream.live.sizes[tier.position] - removed
end

function History.save(stream, tier, point)
  local summary = point.summary
  if summary[Summary.N] == 0 then summary = {} end
  local fields = { point.start, point.length, summary, point.chunks, point.missed, point.overflow, point.compacted }
  History.remove(stream, tier, point.start)
  redis.call('ZADD', stream.keys[tier.key], text_of[point.start], cmsgpack.pack(fields))
  stream.live.sizes[tier.position] = stream.live.sizes[tier.position] + 1
end

function History.profile_field(tier, start)
  return tier.prefix .. text_of[start]
end

-- Gives a period its point, unless it has one or is too old to keep.
function History.list_period(stream, tier, start)
  if start >= stream.live.floors[tier.position] and History.count(stream, tier, start, start + 1) == 0 then
    History.save(stream, tier, History.empty_point(stream, tier, start))
  end
end

-- Gives a step, its hour and its day their points. That settles at once what history keeps.
function History.list_step(stream, start)
  for _, tier in ipairs(History.TIERS) do History.list_period(stream, tier, period_start(stream, tier, start)) end
end

-- Puts each floor after the newest period that is one too many.
function History.raise_floors(stream)
  local live = stream.live
  for _, tier in ipairs(History.TIERS) do
    local kept = stream.settings[tier.setting]
    if live.sizes[tier.position] > kept then
      local in_future = History.count(stream, tier, live.clock + NEAR_FUTURE_S + 1, History.END_OF_TIME)
      local rank = text_of[-(kept + in_future + 1)]
      local member = redis.call('ZRANGE', stream.keys[tier.key], rank, rank)[1]
      if member then
        local point = unpacked(member)
        live.floors[tier.position] = math.max(live.floors[tier.position], point.start + point.length)
      end
    end
  end
end

-- True if a floor is higher than raise_floors could have put it by now.
function History.has_floor_in_future(stream)
  local live = stream.live
  for _, tier in ipairs(History.TIERS) do
    local floor = live.floors[tier.position]
    if floor > live.clock and floor > period_end(stream, tier, live.clock + NEAR_FUTURE_S) then return true end
  end
  return false
end

-- For when the clock has come back. A tier that dropped periods of the future takes new ones again, and
-- so may lack events there that another tier still has. `uneven_before` tells verification of that.
function History.lower_floors(stream)
  local live = stream.live
  for _, tier in ipairs(History.TIERS) do
    local floor, present_end = live.floors[tier.position], period_end(stream, tier, live.clock)
    if floor > present_end then
      live.floors[tier.position] = present_end
      live.uneven_before = math.max(live.uneven_before or 0, floor)
    end
  end
end

-- Drops the points below the floors, but no step that still has its count table. Returns true when done.
function History.trim(stream, budget)
  local live = stream.live
  for _, tier in ipairs(History.TIERS) do
    local limit = live.floors[tier.position]
    if tier == History.steps then limit = math.min(limit, live.sealed_before) end
    local point = History.first(stream, tier, 0, limit)
    while point do
      if budget.left <= 0 then return false end
      History.remove(stream, tier, point.start)
      live.profiles = live.profiles - redis.call('HDEL', stream.keys.profiles, History.profile_field(tier, point.start))
      budget.left, stream.is_changed = budget.left - COST_OF_A_POINT, true
      point = History.first(stream, tier, 0, limit)
    end
  end
  return true
end

function History.is_intact(stream)
  local live = stream.live
  for _, tier in ipairs(History.TIERS) do
    local size = live.sizes[tier.position]
    if size > 0 and redis.call('ZCARD', stream.keys[tier.key]) ~= size then return false end
  end
  return live.profiles == 0 or redis.call('HLEN', stream.keys.profiles) == live.profiles
end

return History
