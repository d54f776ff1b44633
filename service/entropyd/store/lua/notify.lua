#!lua flags=allow-oom
-- Replace the record of what has been told about a subject, and add notices to the log, unless another worker has
-- changed that record since it was read. So any number of workers may find the same thing, and one tells of it.
-- It runs while Redis is full, because a flood is what fills it, and the log is bounded.
--
-- KEYS     1  the log: a sorted set of notices, by their number
--          2  a hash of the last number, and of each target's place in the log
--          3  a hash of each subject's record. A subject is a feed, or a trouble of the service.
-- ARGV     1  MessagePack map: kept, the most notices in the log; targets, the keys of this worker's targets;
--             updates = { { subject, expected, record, notices } }. `expected` and `record` are nil
--             where there is none.
-- reply    none

local LOG, TARGETS, RECORDS = KEYS[1], KEYS[2], KEYS[3]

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

local function apply(update)
  local stored = redis.call('HGET', RECORDS, update.subject) or nil
  if stored ~= update.expected then return end
  if update.record then
    redis.call('HSET', RECORDS, update.subject, update.record)
  else
    redis.call('HDEL', RECORDS, update.subject)
  end
  for _, notice in ipairs(update.notices) do log(notice) end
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
add_targets(request.targets)
for _, update in ipairs(request.updates) do apply(update) end
trim_log(request.kept)
