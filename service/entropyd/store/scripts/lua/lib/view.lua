-- What a reader sees of a stream. Nothing here writes to Redis.
--#include size

-- A window's table holds exactly the steps with from <= start < to. This moves those bounds
-- towards the clock as far as no step is crossed, and returns the step that is in the way, with
-- -1 if it must leave or 1 if it must join. A table with a head start stays ahead.
local function next_move(stream, window)
  local to = stream.current + stream.step
  local from = window_start(stream, window)
  local joining = first_point(math.max(window.to, from), to)
  if window.to > from and not joining then window.to = to end
  local leaving = first_point(window.from, math.min(from, window.to))
  if leaving then return leaving, -1 end
  window.from = math.max(window.from, from)
  window.to = joining and joining.start or to
  return joining, 1
end

local function is_behind(stream, window)
  if stream.is_ahead then return true end
  return not head_start_of(stream, window) and (window.move ~= nil or next_move(stream, window) ~= nil)
end

-- What waits for a worker to file it: { entries in the inbox, their symbols, steps to seal, the
-- symbols of the first }, or nil.
local function backlog_of(stream)
  local live, steps, symbols = stream.live, 0, 0
  local limit = seal_limit(live)
  local first = stream.step and first_point(live.sealed_before, limit)
  if first then
    steps = redis.call('ZCOUNT', POINTS, digits(first.start), '(' .. digits(limit))
    symbols = first.summary[DISTINCT]
  end
  if live.inbox + steps > 0 then return { live.inbox, live.inbox_symbols, steps, symbols } end
end

local function view_of(stream)
  local live = stream.live
  local windows = {}
  for i, window in ipairs(live.windows) do
    local behind = is_behind(stream, window)
    local whole = window.move and (window.head_start or window.move.before) or head_start_of(stream, window) or window
    windows[i] = { window.length, whole.from, whole.to, whole.summary, behind }
  end
  local view = {
    settings = stream.settings_json, created_ms = live.created_ms, updated_ms = live.updated_ms,
    all = live.all, windows = windows, clock = live.clock, floors = live.floors,
    unsketched = live.unsketched,
  }
  if live.overflow > 0 then view.overflow = { live.overflow, live.overlaps or false, live.overflow_filed } end
  local caches = redis.call('HMGET', STATE, 'derived', 'spreads')
  view.derived, view.spreads, view.steps = caches[1] or nil, caches[2] or nil, live.sizes[1]
  if stream.step then view.past = { live.past_revision, math.min(live.latest + stream.step, stream.current) } end
  if live.behind_since then view.lag = { live.newest, live.behind_since } end
  local expire_s = stream.settings.expire_s
  view.is_expired = type(expire_s) == 'number' and has_been_idle(stream, expire_s) or nil
  view.late, view.bytes = live.late, last_measure(live)[1]
  if request.size == 'now' or (request.size and not view.bytes) then view.bytes = measure(stream) end
  if request.trend and stream.step then
    view.trend = redis.call('HGET', STATE, 'scoring') or nil
    view.touched, view.delays, view.punctual_since = live.touched, live.delays, live.punctual_since
  end
  return view
end
