#!lua flags=allow-oom
-- Lease the notices that a target has yet to get, or end a lease. A new target starts at the log's end.
--
-- KEYS     as in report_incidents.lua
-- ARGV     1  MessagePack map: target, holder, now_ms (none: Redis's clock), for_ms
--             and to end a lease, delivered: the number of the last notice that was, or 0 if none
-- reply    the failures in a row, and then the notices, unless another holds the target or it rests

local request = cmsgpack.unpack(ARGV[1])
local time = redis.call('TIME')
local now_ms = request.now_ms or time[1] * 1000 + math.floor(time[2] / 1000)
local stored = redis.call('HGET', KEYS[3], request.target)
local place = stored and cmsgpack.unpack(stored)
  or { after = tonumber(redis.call('HGET', KEYS[3], 'last') or 0), failures = 0, until_ms = 0 }

local notices = {}
if request.delivered then
  if place.holder ~= request.holder then return { 0 } end
  place.after = math.max(place.after, request.delivered)
  place.failures = request.delivered > 0 and 0 or place.failures + 1
  place.holder, place.until_ms = nil, now_ms + request.for_ms
else
  -- A lease that is this long was made while the clock was ahead.
  local left_ms = place.until_ms - now_ms
  if left_ms > 0 and left_ms < 600000 and place.holder ~= request.holder then return { 0 } end
  notices = redis.call('ZRANGE', KEYS[2], string.format('(%d', place.after), '+inf', 'BYSCORE')
  if stored and #notices == 0 then return { 0 } end
  if #notices > 0 then place.holder, place.until_ms = request.holder, now_ms + request.for_ms end
end
redis.call('HSET', KEYS[3], request.target, cmsgpack.pack(place))
table.insert(notices, 1, place.failures)
return notices
