#!lua flags=allow-oom
-- End a lease that take_notices.lua gave, unless another worker has taken it over.
--
-- KEYS     as in take_notices.lua
-- ARGV     1  MessagePack map: target, holder, now_ms (nil: Redis's clock); delivered, the number of the last
--             notice that was (nil: sending failed); is_unanswered, if it failed for want of an answer;
--             for_ms, how long nobody is to try again
-- reply    none
local Call = require('call')

local TARGETS = KEYS[2]

local request = cmsgpack.unpack(ARGV[1])
local stored = redis.call('HGET', TARGETS, request.target)
local place = stored and cmsgpack.unpack(stored)
if not place or place.holder ~= request.holder then return end

if request.delivered then
  place.after, place.failures, place.unanswered = math.max(place.after, request.delivered), 0, nil
else
  place.failures = place.failures + 1
  if request.is_unanswered then place.unanswered = (place.unanswered or 0) + 1 end
end
place.holder, place.until_ms = nil, (request.now_ms or Call.redis_time_ms()) + request.for_ms
redis.call('HSET', TARGETS, request.target, cmsgpack.pack(place))
