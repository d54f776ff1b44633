#!lua flags=allow-oom
-- Lease the notices that a target has yet to get, or renew the lease. A new target starts at the log's end.
--
-- KEYS     as in notify.lua. A target's place has `after`, the number of the last notice that it
--          got; `failures`, in a row; how many of those were `unanswered` (nil: none); and the `holder` of
--          its lease. Nobody else sends before `until_ms`.
-- ARGV     1  MessagePack map: target, holder, for_ms, most (notices), now_ms (nil: Redis's clock)
-- reply    failures, unanswered, notices. There are none while another holds the target or it waits to retry.
local Call = require('call')

local LOG, TARGETS = KEYS[1], KEYS[2]
-- A lease that would last longer was taken while the clock was ahead.
local LONGEST_LEASE_MS = 600000

local request = cmsgpack.unpack(ARGV[1])
local now_ms = request.now_ms or Call.redis_time_ms()

local stored = redis.call('HGET', TARGETS, request.target)
if not stored then
  local last = tonumber(redis.call('HGET', TARGETS, 'last') or 0)
  redis.call('HSET', TARGETS, request.target, cmsgpack.pack({ after = last, failures = 0, until_ms = 0 }))
  return { 0, 0, {} }
end

local place = cmsgpack.unpack(stored)
local left_ms = place.until_ms - now_ms
if left_ms > 0 and left_ms < LONGEST_LEASE_MS and place.holder ~= request.holder then return { 0, 0, {} } end

local after = string.format('(%d', place.after)
local notices = redis.call('ZRANGE', LOG, after, '+inf', 'BYSCORE', 'LIMIT', 0, request.most)
if #notices > 0 then
  place.holder, place.until_ms = request.holder, now_ms + request.for_ms
  redis.call('HSET', TARGETS, request.target, cmsgpack.pack(place))
end
return { place.failures, place.unanswered or 0, notices }
