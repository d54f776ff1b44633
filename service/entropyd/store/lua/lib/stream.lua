-- Loading, creating and saving a stream. Every other file takes the table that is made here:
--   keys, now_ms, caller   of the call; `caller` is the request's `holder`
--   settings, settings_json
--   step, current          the length of a step and the start of the running one, unless it has no step
--   live                   its state. Each file in lib/ says which fields it owns.
--   is_changed             set by work that may or may not find something to do
--   is_ahead_of_clock      see lib/clock.lua
--
-- State in `live`: created_ms, updated_ms (nil until it has events), revision, importing, deleting, and for
-- shards the `version` of the settings and `spreading`, which says that the other shards lack them.
local Call = require('call')
local Clock = require('clock')
local Closing = require('closing')
local Conversions = require('conversions')
local CountTable = require('count_table')
local History = require('history')
local Lock = require('lock')
local Inbox = require('inbox')
local Summary = require('summary')
local WindowTable = require('window_table')

local Stream = {}

local FORMAT, KNOWN_FORMATS = '2', { ['1'] = true, ['2'] = true }

-- The streams of one call mostly have the same settings.
Stream.settings_of = Conversions.memoised(function(json)
  local settings = cjson.decode(json)
  if settings.step_s == cjson.null then settings.step_s = nil end
  if settings.expire_s == cjson.null then settings.expire_s = nil end
  -- Format 1 had none of these.
  settings.hourly_history, settings.daily_history = settings.hourly_history or 336, settings.daily_history or 400
  settings.shards = settings.shards or 1
  return settings
end)

-- The stream as it was stored, before the clock has been looked at.
function Stream.as_stored(call, settings_json, live)
  local settings = Stream.settings_of[settings_json]
  return {
    keys = call.keys, now_ms = call.now_ms, caller = call.request.holder,
    settings = settings, settings_json = settings_json, step = settings.step_s, live = live,
  }
end

local function assemble(call, settings_json, live)
  local stream = Stream.as_stored(call, settings_json, live)
  Clock.advance(stream)
  Closing.close_steps(stream)
  return stream
end

function Stream.begin_history(live)
  live.floors, live.sizes, live.growing = { 0, 0, 0 }, { 0, 0, 0 }, {}
  live.profiles, live.inbox, live.inbox_symbols, live.taken, live.filings = 0, 0, 0, 0, 0
  live.events, live.overflow, live.latest = 0, 0, 0
end

-- A stream with no events, for the caller to save.
function Stream.create(call, settings_json, created_ms)
  local live = {
    created_ms = created_ms, clock = 0, revision = 0, past_revision = 0, windows = {}, windows_made = 0,
    tops = 0, open_events = 0, closed_before = 0, sealed_before = 0, lost_before = 0,
  }
  Stream.begin_history(live)
  local stream = assemble(call, settings_json, live)
  if stream.settings.all_time then live.all = Summary.empty() end
  for i, length in ipairs(stream.settings.windows_s) do live.windows[i] = WindowTable.new(stream, length) end
  redis.call('HSET', call.keys.state, 'settings', settings_json)
  return stream
end

local function needs_migration(live)
  for _, window in ipairs(live.windows) do
    if window.head_start then return true end
  end
  return live.pending ~= nil or not live.floors
end

-- Returns { settings_json, live } as they are stored, or nil and a refusal: unknown_format, missing, damaged or
-- unmigrated. With the last, the state comes third, and the caller runs migrate.lua and calls again.
function Stream.read_state(keys)
  local format, settings_json, live = unpack(redis.call('HMGET', keys.state, 'format', 'settings', 'live'))
  if format and not KNOWN_FORMATS[format] then return nil, { status = 'unknown_format', detail = format } end
  if format and settings_json and live then
    local state = { settings_json = settings_json, live = cmsgpack.unpack(live) }
    if needs_migration(state.live) then return nil, { status = 'unmigrated' }, state end
    return state
  end
  if redis.call('EXISTS', keys.state, keys.all_time .. 'counts', keys.points, keys.profiles) > 0 then
    return nil, { status = 'damaged', detail = 'its settings and summaries are gone' }
  end
  return nil, { status = 'missing' }
end

-- Returns the stream, or nil and a refusal: one of Stream.read_state's, deleting, importing, or propagating. The
-- last says that the other shards lack this one's settings: the caller runs propagate_settings.lua and calls again.
function Stream.load(call, is_propagating)
  local state, refusal = Stream.read_state(call.keys)
  if not state then return nil, refusal end
  local live = state.live
  if live.deleting then return nil, { status = 'deleting', created_ms = live.created_ms } end
  local stream = assemble(call, state.settings_json, live)
  if live.importing and not Lock.is_callers(stream) then
    if Lock.is_paused(stream) then return nil, { status = 'importing', created_ms = live.created_ms } end
    return nil, { status = 'deleting', created_ms = live.created_ms } -- The import will never finish.
  end
  if live.spreading and not is_propagating then
    return nil, {
      status = 'propagating', settings = state.settings_json, created_ms = live.created_ms,
      version = live.version, lost_before = live.lost_before,
    }
  end
  return stream
end

-- True if the tiers, the profiles and the inbox have the sizes that `live` gives.
function Stream.has_its_history(stream)
  return History.is_intact(stream) and Inbox.is_intact(stream)
end

-- As Stream.load, but a stream that has lost keys is refused as damaged.
function Stream.load_intact(call)
  local stream, refusal = Stream.load(call)
  if not stream then return nil, refusal end
  local live = stream.live
  if live.all and not CountTable.has_its_counts(stream.keys.all_time, live.all) then
    return nil, Call.damaged('the all-time counts')
  end
  if not Stream.has_its_history(stream) then return nil, Call.damaged('the history') end
  for _, window in ipairs(live.windows) do
    if not CountTable.has_its_counts(WindowTable.stem(stream, window), window.summary) then
      return nil, Call.damaged("a window's counts")
    end
  end
  return stream
end

-- As Stream.load, but only for the caller that has the lock. Any other is refused with `paused`.
function Stream.load_locked(call)
  local stream, refusal = Stream.load(call)
  if stream and not Lock.is_callers(stream) then return nil, { status = 'paused' } end
  return stream, refusal
end

-- Stores the state without counting that as a change, which would end a lock.
function Stream.store(stream)
  redis.call('HSET', stream.keys.state, 'format', FORMAT, 'live', cmsgpack.pack(stream.live))
end

function Stream.save(stream)
  local live, keeps_lock = stream.live, Lock.is_callers(stream)
  live.revision = live.revision + 1
  if keeps_lock then
    live.pause.revision = live.revision
  else
    live.pause = nil -- It has lapsed, and a clock that comes back must not revive it.
  end
  Stream.store(stream)
end

function Stream.save_if_changed(stream)
  if stream.is_changed then Stream.save(stream) end
end

-- For the scripts that repair or import. Windows are sums of steps, so upkeep can fill them again.
function Stream.save_with_empty_windows(stream)
  WindowTable.renew_all(stream)
  stream.live.past_revision = stream.live.past_revision + 1
  Stream.save(stream)
end

-- What workers have derived from the stream.
function Stream.drop_caches(stream)
  redis.call('HDEL', stream.keys.state, 'derived', 'spreads', 'scoring')
end

-- True unless a writer assumed other shards, or another step. `step` is nil if its events have no times,
-- and 0 if it assumed that the stream has no step.
function Stream.has_layout(stream, shards, step)
  return shards == stream.settings.shards and (step == nil or step == (stream.step or 0))
end

-- When the stream will have had no write for its `expire`, or nil if it has none. An import counts as a
-- write, though it keeps the `updated_ms` of its export.
function Stream.expires_ms(stream)
  local live = stream.live
  if not stream.settings.expire_s then return nil end
  local idle_since_ms = live.updated_ms or live.created_ms
  if live.created_ms <= stream.now_ms then idle_since_ms = math.max(idle_since_ms, live.created_ms) end
  return idle_since_ms + 1000 * stream.settings.expire_s
end

return Stream
