#!lua flags=allow-oom
-- One slice of deleting a stream. From the first, the stream is gone for every other script.
--
-- KEYS     see lib/layout.lua
-- request  created_ms  of the stream meant, so that a repeated call spares one made since
--          if_expired  spare it unless it has been idle for its `expire`
--          alone       its other shards are gone
-- reply    ok: behind (call again); has_shards: settings (delete those first); spared; or unknown_format
--#include stream

local STEPS_A_CALL = 500

local format, packed, settings = unpack(redis.call('HMGET', STATE, 'format', 'live', 'settings'))
if format and not KNOWN_FORMATS[format] then return reply('unknown_format', { detail = format }) end
if not packed then return reply('ok') end
local live = cmsgpack.unpack(packed)
if request.created_ms ~= live.created_ms then return reply('ok') end

if request.if_expired and not live.deleting then
  local stream = load_stream()
  local expire_s = stream and not is_paused(stream) and stream.settings.expire_s
  if not (type(expire_s) == 'number' and has_been_idle(stream, expire_s)) then return reply('spared') end
end

if settings and (cjson.decode(settings).shards or 1) > 1 and not request.alone then
  live.deleting = true
  redis.call('HSET', STATE, 'live', cmsgpack.pack(live))
  return reply('has_shards', { settings = settings })
end

local open_steps = last_points(live.sealed_before, 2 ^ 53, STEPS_A_CALL)
for _, point in ipairs(open_steps) do unlink_table(step_stem(point.start)) end
if #open_steps == STEPS_A_CALL then
  redis.call('ZREMRANGEBYRANK', POINTS, digits(-STEPS_A_CALL), -1)
  live.deleting = true
  redis.call('HSET', STATE, 'live', cmsgpack.pack(live))
  return reply('ok', { behind = true })
end

for _, window in ipairs(live.windows) do unlink_table(window_stem(window.length)) end
unlink_table(ALL_TIME)
redis.call('UNLINK',
  POINTS, HOURS, DAYS, PROFILES, INBOX, PENDING, TOPS, SCORES, CHANGES, RECEIPTS, OLD_RECEIPTS, STATE)
return reply('ok')
