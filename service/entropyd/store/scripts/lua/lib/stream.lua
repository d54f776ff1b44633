-- Loading and saving a stream's state. docs/architecture.md explains each field of `live`.
--#include points

local IDLE_S = 60
local MAX_EVENTS, MAX_EVENTS_EVER = 1e15, 4e18
local CLOCK_SLACK_S, LONGEST_HOLD_MS = 60, 60000

local time -- Redis's, read once in a call

local function clock_ms()
  if request.now_ms then return request.now_ms end
  time = time or redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Steps before live.closed_before take no more events into their count tables.
local function close_steps(stream)
  local live, step, lateness = stream.live, stream.step, stream.settings.lateness_s
  if not (step and live.newest) then return end
  local limit = live.newest - lateness
  if stream.now_ms - live.updated_ms >= 1000 * (lateness + step + IDLE_S) then
    -- No newer event is coming to close them. Later steps stay open, for a log's next part.
    limit = math.min(live.latest + step, live.clock - lateness)
  end
  limit = limit - limit % step
  for _, window in ipairs(live.windows) do
    limit = math.min(limit, stream.current + step - window.length)
  end
  live.closed_before = math.max(live.closed_before, limit)
end

-- Steps before this can give up their count tables.
local function seal_limit(live)
  local limit = live.closed_before
  for _, window in ipairs(live.windows) do limit = math.min(limit, window.from) end
  return limit
end

local function with_history(live)
  live.floors, live.sizes, live.growing = { 0, 0, 0 }, { 0, 0, 0 }, {}
  live.profiles, live.inbox, live.inbox_symbols, live.taken, live.filings = 0, 0, 0, 0, 0
  live.events, live.overflow, live.latest = 0, 0, 0
  return live
end

-- Format 1 becomes format 2 here, at no cost. Its sealed steps are then filed like any others,
-- from their lists of top symbols.
local function upgrade(stream)
  local live, step = with_history(stream.live), stream.step
  if not step then return end
  local last = last_points(0, 2 ^ 53, 1)[1]
  live.sizes[1], live.points, live.latest = live.points, nil, last and last.start or 0
  raise_floors(stream)
  local first, to = first_point(0, 2 ^ 53), math.min(live.sealed_before, live.lost_before)
  local is_trimmed = live.sizes[1] >= stream.settings.history
  live.unsketched = { (is_trimmed or not first) and 0 or first.start, to, live.clock - live.clock % step + step }
  live.sealed_before = 0
end

local settings_of = remembering(function(json)
  local settings = cjson.decode(json)
  settings.hourly_history, settings.daily_history = settings.hourly_history or 336, settings.daily_history or 400
  settings.shards = settings.shards or 1
  return settings
end)

local function make_stream(settings_json, live)
  local settings = settings_of[settings_json]
  local stream = { settings_json = settings_json, settings = settings, live = live }
  if settings.step_s ~= cjson.null then stream.step = settings.step_s end
  if not live.floors then upgrade(stream) end
  stream.now_ms = clock_ms()
  -- Subtraction cannot be undone, so a stream's time stands still if the clock steps back a little.
  stream.is_ahead = live.clock > stream.now_ms / 1000 + CLOCK_SLACK_S
  live.clock = math.max(live.clock, math.floor(stream.now_ms / 1000))
  if stream.step then stream.current = live.clock - live.clock % stream.step end
  close_steps(stream)
  return stream
end

local function is_paused(stream)
  local left = stream.live.pause and stream.live.pause.until_ms - stream.now_ms
  return left and left > 0 and left <= LONGEST_HOLD_MS
end

local function has_room(live, events)
  local held = math.max(live.all and live.all[N] + live.overflow or 0, live.open_events)
  return held + events <= MAX_EVENTS and live.events + events <= MAX_EVENTS_EVER
end

local function has_layout(stream)
  return request.shards == stream.settings.shards and (not request.step or request.step == (stream.step or 0))
end

-- An import counts as a write.
local function has_been_idle(stream, seconds)
  local live = stream.live
  local created_ms = live.created_ms <= stream.now_ms and live.created_ms or 0
  return stream.now_ms - math.max(live.updated_ms or live.created_ms, created_ms) >= 1000 * seconds
end

local function is_held(stream)
  local pause = stream.live.pause
  return pause and pause.holder == request.holder and pause.revision == stream.live.revision
end

-- Returns the stream, or nil and the reply that says why not.
local function load_stream()
  local fields = redis.call('HMGET', STATE, 'format', 'settings', 'live')
  if fields[1] and not KNOWN_FORMATS[fields[1]] then
    return nil, reply('unknown_format', { detail = fields[1] })
  end
  if not (fields[1] and fields[2] and fields[3]) then
    if redis.call('EXISTS', STATE, ALL_TIME .. 'counts', POINTS, PROFILES) > 0 then
      return nil, reply('damaged', { detail = 'its settings and summaries are gone' })
    end
    return nil, reply('missing')
  end
  local live = cmsgpack.unpack(fields[3])
  if live.deleting then return nil, reply('deleting', { created_ms = live.created_ms }) end
  local stream = make_stream(fields[2], live)
  if live.importing and not is_held(stream) then
    -- An import whose hold has lapsed will never finish.
    return nil, reply(is_paused(stream) and 'importing' or 'deleting', { created_ms = live.created_ms })
  end
  -- Whoever is told one of these finishes that work, and calls again.
  if live.pending and not (request.despite_pending or is_held(stream)) then return nil, reply('applying') end
  if live.spreading and not request.version then
    return nil, reply('spreading', {
      settings = fields[2], created_ms = live.created_ms, version = live.version, lost_before = live.lost_before,
    })
  end
  return stream
end

local function save_stream(stream)
  local live, keeps_hold = stream.live, is_held(stream)
  live.revision = live.revision + 1
  if keeps_hold then live.pause.revision = live.revision end
  redis.call('HSET', STATE, 'format', FORMAT, 'live', cmsgpack.pack(live))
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

local function step_intact(point)
  local stem = step_stem(point.start)
  return counts_intact(stem, point.summary) and leaders_intact(stem, point.summary)
    and redis.call('LLEN', stem .. 'symbols') == point.chunks
    and redis.call('HLEN', stem .. 'missed') == point.missed
end

local function history_intact(live)
  for tier, size in ipairs(live.sizes) do
    if size > 0 and redis.call('ZCARD', TIERS[tier]) ~= size then return false end
  end
  return (live.profiles == 0 or redis.call('HLEN', PROFILES) == live.profiles)
    and (not live.pending or redis.call('LLEN', PENDING) == live.pending)
    and (live.inbox == 0 or redis.call('LLEN', INBOX) == live.inbox)
end

-- Where a window starts. One that was added to a live stream does not reach into sealed steps.
local function window_start(stream, window)
  return math.max(stream.current + stream.step - window.length, window.since or 0)
end

-- The window as readers see it, while its table is ahead of the clock. See lib/head_start.lua.
local function head_start_of(stream, window)
  local head_start = window.head_start
  return head_start and window_start(stream, window) <= head_start.from and head_start
end

-- As load_stream, but also refuses a stream that has lost keys.
local function load_sound_stream()
  local stream, refusal = load_stream()
  if not stream then return nil, refusal end
  local live = stream.live
  if live.all and not counts_intact(ALL_TIME, live.all) then
    return nil, damaged('the all-time counts')
  end
  if not history_intact(live) then return nil, damaged('the history') end
  for _, window in ipairs(live.windows) do
    local head_start = head_start_of(stream, window)
    if not counts_intact(window_stem(window.length), window.summary)
      or head_start and redis.call('HLEN', leaving_key(window)) ~= head_start.leaving then
      return nil, damaged("a window's counts")
    end
  end
  return stream
end

-- An empty window that upkeep fills from the open steps it covers.
local function new_window(stream, length)
  local live = stream.live
  live.windows_made = live.windows_made + 1
  unlink_table(window_stem(length))
  local window = { id = live.windows_made, length = length, summary = empty_summary() }
  if live.lost_before > window_start(stream, window) then window.since = live.lost_before end
  window.from = window_start(stream, window)
  window.to = window.from
  return window
end
