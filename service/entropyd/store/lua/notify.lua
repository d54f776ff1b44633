#!lua flags=allow-oom
-- Replace the state of a subject and its newest incidents, and add notices to the log, unless another worker has
-- changed that state since it was read. So any number of workers may find the same thing, and one tells of it.
-- It runs while Redis is full, because a flood is what fills it, and all that it stores is bounded.
--
-- KEYS     1  the log: a sorted set of notices, by their number
--          2  a hash of the last number, and of each target's place in the log
--          3  a hash of each subject's state. A subject is a feed, or a trouble of the service.
--          4  the subject's incidents, by when each is calm
-- ARGV     1  MessagePack map: subject; expected and state, each nil where there is none; notices;
--             targets, the keys of this worker's targets; kept, the most notices and the most incidents;
--             calm_after, the incidents to replace, or nil for none; calm_times, of those that take their place
--          2...  those incidents
-- reply    none

local LOG, TARGETS, STATES, INCIDENTS = KEYS[1], KEYS[2], KEYS[3], KEYS[4]

-- A target that has not yet asked for notices would otherwise begin after these.
local function add_targets(targets)
  local last = tonumber(redis.call('HGET', TARGETS, 'last') or 0)
  for _, target in ipairs(targets) do
    redis.call('HSETNX', TARGETS, target, cmsgpack.pack({ after = last, failures = 0, until_ms = 0 }))
  end
end

local function log(notice)
  local number = redis.call('HINCRBY', TARGETS, 'last', 1)
  redis.call('ZADD', LOG, number, string.format('%d ', number) .. notice)
end

local function replace_incidents(request, kept)
  redis.call('ZREMRANGEBYSCORE', INCIDENTS, string.format('(%d', request.calm_after), '+inf')
  for i, time in ipairs(request.calm_times) do redis.call('ZADD', INCIDENTS, time, ARGV[i + 1]) end
  redis.call('ZREMRANGEBYRANK', INCIDENTS, 0, -kept - 1)
end

local function trim_log(kept)
  local places, delivered = redis.call('HGETALL', TARGETS), math.huge
  for at = 1, #places, 2 do
    if places[at] ~= 'last' then delivered = math.min(delivered, cmsgpack.unpack(places[at + 1]).after) end
  end
  if delivered < math.huge then redis.call('ZREMRANGEBYSCORE', LOG, '-inf', string.format('%d', delivered)) end
  redis.call('ZREMRANGEBYRANK', LOG, 0, -kept - 1)
end

local request = cmsgpack.unpack(ARGV[1])
if (redis.call('HGET', STATES, request.subject) or nil) ~= request.expected then return end
local notices_kept, incidents_kept = unpack(request.kept)
if request.state then
  redis.call('HSET', STATES, request.subject, request.state)
else
  redis.call('HDEL', STATES, request.subject)
end
if request.calm_after then replace_incidents(request, incidents_kept) end
add_targets(request.targets)
for _, notice in ipairs(request.notices) do log(notice) end
trim_log(notices_kept)
