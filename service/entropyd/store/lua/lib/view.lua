-- What a reader sees of a stream. View in replies.py describes the fields. Nothing here writes.
local History = require('history')
local Size = require('size')
local Stream = require('stream')
local WindowMoves = require('window_moves')

local View = {}

local function windows_of(stream)
  local found = {}
  for i, window in ipairs(stream.live.windows) do
    local is_behind = WindowMoves.is_behind(stream, window) -- This comes first, since it moves the bounds.
    local state = window.move and window.move.before or window -- the last whole one
    local lacks_compacted_events = state.from < (window.filed_before or 0)
    found[i] = { window.length, state.from, state.to, state.summary, is_behind, lacks_compacted_events }
  end
  return found
end

local function bytes_of(stream, size)
  if size == 'now' then return Size.measure(stream) end
  if size == 'lately' then return Size.last_measured(stream) or Size.measure(stream) end
  return Size.last_measured(stream)
end

function View.overflow(stream)
  local live = stream.live
  return { live.overflow, live.overlaps or false, live.overflow_filed }
end

-- The request's `trend` and `size` are as in read.lua.
function View.of(stream, request)
  local live = stream.live
  local derived, spreads = unpack(redis.call('HMGET', stream.keys.state, 'derived', 'spreads'))
  local view = {
    status = 'ok', settings = stream.settings_json, clock = live.clock,
    created_ms = live.created_ms, updated_ms = live.updated_ms, expires_ms = Stream.expires_ms(stream),
    all = live.all, windows = windows_of(stream),
    floors = live.floors, steps = live.sizes[History.steps.position], unsketched = live.unsketched,
    derived = derived or nil, spreads = spreads or nil,
    late = live.late, bytes = bytes_of(stream, request.size),
  }
  if live.overflow > 0 then view.overflow = View.overflow(stream) end
  if live.behind_since then view.lag = { live.newest, live.behind_since } end
  if not stream.step then return view end

  view.past = { live.past_revision, math.min(live.latest + stream.step, stream.current) }
  if request.trend then
    view.trend = redis.call('HGET', stream.keys.state, 'scoring') or nil
    view.touched, view.delays, view.punctual_since = live.touched, live.delays, live.punctual_since
  end
  return view
end

return View
