-- Loading and saving a stream's state, and finding its history points.
--#include layout

local function clock_ms()
  if request.now_ms then return request.now_ms end
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Steps before live.closed_before take no more events.
local function close_steps(stream)
  local live, step = stream.live, stream.step
  if not (step and live.newest) then return end
  local limit = live.newest - stream.settings.lateness_s
  limit = limit - limit % step
  for _, window in ipairs(live.windows) do
    limit = math.min(limit, stream.current + step - window.length)
  end
  live.closed_before = math.max(live.closed_before, limit)
end

local function make_stream(settings_json, live)
  local settings = cjson.decode(settings_json)
  local stream = { settings_json = settings_json, settings = settings, live = live }
  stream.now_ms = clock_ms()
  -- Subtraction cannot be undone, so a stream's time stands still if the clock steps back.
  live.clock = math.max(live.clock, math.floor(stream.now_ms / 1000))
  if settings.step_s ~= cjson.null then
    stream.step = settings.step_s
    stream.current = live.clock - live.clock % stream.step
  end
  close_steps(stream)
  return stream
end

-- Returns the stream, or nil and the reply that says why not.
local function load_stream()
  local fields = redis.call('HMGET', STATE, 'format', 'settings', 'live')
  if fields[1] and fields[1] ~= FORMAT then
    return nil, reply('unknown_format', { detail = fields[1] })
  end
  if not (fields[1] and fields[2] and fields[3]) then
    if redis.call('EXISTS', STATE, ALL_TIME .. 'counts', POINTS) > 0 then
      return nil, reply('damaged', { detail = 'its settings and summaries are gone' })
    end
    return nil, reply('missing')
  end
  local live = cmsgpack.unpack(fields[3])
  if live.deleting then return nil, reply('deleting', { created_ms = live.created_ms }) end
  return make_stream(fields[2], live)
end

local function save_stream(stream)
  stream.live.revision = stream.live.revision + 1
  redis.call('HSET', STATE, 'live', cmsgpack.pack(stream.live))
end

local function is_paused(stream)
  return stream.live.pause and stream.live.pause.until_ms > stream.now_ms
end

local function damaged(what)
  return reply('damaged', { detail = what .. ' and the summary disagree' })
end

local function counts_intact(stem, summary)
  return redis.call('HLEN', stem .. 'counts') == summary[DISTINCT]
end

local function leaders_intact(stem, summary)
  return redis.call('SCARD', stem .. 'leaders') == summary[LEADERS]
end

-- As load_stream, but also refuses a stream that has lost keys.
local function load_sound_stream()
  local stream, refusal = load_stream()
  if not stream then return nil, refusal end
  local live = stream.live
  if live.all and not counts_intact(ALL_TIME, live.all) then
    return nil, damaged('the all-time counts')
  end
  if stream.step and redis.call('ZCARD', POINTS) ~= live.points then
    return nil, damaged('the history')
  end
  for _, window in ipairs(live.windows) do
    if not counts_intact(window_stem(window.length), window.summary) then
      return nil, damaged("a window's counts")
    end
  end
  return stream
end

local function unpack_point(member)
  local fields = cmsgpack.unpack(member)
  return {
    start = fields[1], length = fields[2], summary = fields[3], chunks = fields[4], missed = fields[5],
  }
end

local function save_point(point)
  local start = digits(point.start)
  redis.call('ZREMRANGEBYSCORE', POINTS, start, start)
  redis.call('ZADD', POINTS, start,
    cmsgpack.pack({ point.start, point.length, point.summary, point.chunks, point.missed }))
end

-- The oldest point with from <= start < to.
local function first_point(from, to)
  if from >= to then return nil end
  local member = redis.call('ZRANGE', POINTS, digits(from), '(' .. digits(to), 'BYSCORE', 'LIMIT', 0, 1)[1]
  return member and unpack_point(member)
end

-- Up to `limit` points with from <= start < to, newest first.
local function last_points(from, to, limit)
  local points = redis.call(
    'ZRANGE', POINTS, '(' .. digits(to), digits(from), 'BYSCORE', 'REV', 'LIMIT', 0, digits(limit))
  for i, member in ipairs(points) do points[i] = unpack_point(member) end
  return points
end

-- The start of the oldest point that the `history` setting keeps; nil if it keeps none.
local function history_start(stream)
  local kept = math.min(stream.settings.history, stream.live.points)
  if kept == 0 then return nil end
  return unpack_point(redis.call('ZRANGE', POINTS, digits(-kept), digits(-kept))[1]).start
end

local function step_intact(point)
  local stem = step_stem(point.start)
  return counts_intact(stem, point.summary) and leaders_intact(stem, point.summary)
    and redis.call('LLEN', stem .. 'symbols') == point.chunks
    and redis.call('HLEN', stem .. 'missed') == point.missed
end

-- An empty window that upkeep fills from the open steps it covers.
local function new_window(stream, length)
  local from = stream.current + stream.step - length
  stream.live.windows_made = stream.live.windows_made + 1
  unlink_table(window_stem(length))
  return { id = stream.live.windows_made, length = length, from = from, to = from, summary = empty_summary() }
end
