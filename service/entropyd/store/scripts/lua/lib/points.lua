-- The three tiers of history: steps, hours and days. Each is a sorted set of points, by start.
-- A point has the summary of its count table, while it has one, and `filed`, which describes its
-- profile and which only workers read. A tier is whole from its floor on.
--#include layout

local KEPT = { 'history', 'hourly_history', 'daily_history' }

local function unpack_point(member)
  local fields = cmsgpack.unpack(member)
  return {
    start = fields[1], length = fields[2], summary = fields[3][N] and fields[3] or empty_summary(),
    chunks = fields[4], missed = fields[5], overflow = fields[6] or 0, filed = fields[7],
  }
end

local function empty_point(start, length)
  return { start = start, length = length, summary = empty_summary(), chunks = 0, missed = 0, overflow = 0 }
end

local function drop_table(point)
  unlink_table(step_stem(point.start))
  point.summary, point.chunks, point.missed, point.overflow = empty_summary(), 0, 0, 0
end

local function save_point(live, tier, point)
  local start, summary = digits(point.start), point.summary[N] > 0 and point.summary or {}
  local replaced = redis.call('ZREMRANGEBYSCORE', TIERS[tier], start, start)
  redis.call('ZADD', TIERS[tier], start, cmsgpack.pack(
    { point.start, point.length, summary, point.chunks, point.missed, point.overflow, point.filed }))
  live.sizes[tier] = live.sizes[tier] + 1 - replaced
end

-- The oldest point with from <= start < to: a step, unless a tier is given.
local function first_point(from, to, tier)
  if from >= to then return nil end
  local key = TIERS[tier or 1]
  local member = redis.call('ZRANGE', key, digits(from), '(' .. digits(to), 'BYSCORE', 'LIMIT', 0, 1)[1]
  return member and unpack_point(member)
end

-- Up to `limit` points with from <= start < to, newest first and still packed.
local function last_members(tier, from, to, limit)
  return redis.call(
    'ZRANGE', TIERS[tier], '(' .. digits(to), digits(from), 'BYSCORE', 'REV', 'LIMIT', 0, digits(limit))
end

local function last_points(from, to, limit)
  local points = last_members(1, from, to, limit)
  for i, member in ipairs(points) do points[i] = unpack_point(member) end
  return points
end

-- As Settings.lengths_s.
local function tier_lengths(step)
  local hour = math.ceil(3600 / step) * step
  return { step, hour, math.ceil(86400 / hour) * hour }
end

local function list_period(stream, tier, start)
  if start >= stream.live.floors[tier] and redis.call('ZCOUNT', TIERS[tier], digits(start), digits(start)) == 0 then
    save_point(stream.live, tier, empty_point(start, tier_lengths(stream.step)[tier]))
  end
end

-- Give a step, its hour and its day their points. That settles at once what history keeps.
local function list_periods(stream, start)
  for tier, length in ipairs(tier_lengths(stream.step)) do list_period(stream, tier, start - start % length) end
end

local function raise_floors(stream)
  local live = stream.live
  for tier, setting in ipairs(KEPT) do
    local kept = stream.settings[setting]
    local rank = digits(-kept - 1)
    local member = live.sizes[tier] > kept and redis.call('ZRANGE', TIERS[tier], rank, rank)[1]
    if member then
      local point = unpack_point(member)
      live.floors[tier] = math.max(live.floors[tier], point.start + point.length)
    end
  end
end

local function profile_field(tier, start)
  return digits(tier - 1) .. ':' .. digits(start)
end
