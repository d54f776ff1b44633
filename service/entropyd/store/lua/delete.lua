#!lua flags=allow-oom
-- One slice of deleting a stream. From the first, the stream is gone for every other script.
--
-- KEYS     see lib/call.lua
-- request  created_ms   of the stream that is meant, so that a repeated call spares one made since
--          if_expired   spare it unless it has had no write for its `expire`
--          is_alone     it has no other shards, or they are gone
-- reply    ok: behind (call again); has_shards: settings (delete those first); spared;
--          damaged (its state does not say which keys it has); or unknown_format
local Call = require('call')
local History = require('history')
local Lock = require('lock')
local Keys = require('keys')
local Stream = require('stream')

local STEPS_A_CALL = 500

local function has_expired(call)
  local stream = Stream.load(call)
  if not stream or Lock.is_paused(stream) then return false end
  local expires_ms = Stream.expires_ms(stream)
  return expires_ms ~= nil and expires_ms <= stream.now_ms
end

local function mark_deleting(keys, live)
  live.deleting = true
  redis.call('HSET', keys.state, 'live', cmsgpack.pack(live))
end

-- Returns true once no step has a table.
local function unlink_steps(keys, live)
  local points = History.newest_steps(keys, live.sealed_before, History.END_OF_TIME, STEPS_A_CALL)
  for _, point in ipairs(points) do Keys.unlink_table(Keys.step_stem(keys, point.start)) end
  if #points < STEPS_A_CALL then return true end
  redis.call('ZREMRANGEBYRANK', keys.points, -STEPS_A_CALL, -1)
  return false
end

local function delete(call)
  local keys, request = call.keys, call.request
  local state, refusal = Stream.read_state(keys)
  if not state and refusal.status == 'missing' then return { status = 'ok' } end
  if not state then return refusal end
  local live = state.live
  if live.created_ms ~= request.created_ms then return { status = 'ok' } end
  if request.if_expired and not live.deleting and not has_expired(call) then return { status = 'spared' } end

  if Stream.settings_of[state.settings_json].shards > 1 and not request.is_alone then
    mark_deleting(keys, live)
    return { status = 'has_shards', settings = state.settings_json }
  end
  if not unlink_steps(keys, live) then
    mark_deleting(keys, live)
    return { status = 'ok', behind = true }
  end
  for _, window in ipairs(live.windows) do Keys.unlink_table(Keys.window_stem(keys, window.length)) end
  Keys.unlink_stream(keys)
  return { status = 'ok' }
end

return Call.for_each_stream(delete)
