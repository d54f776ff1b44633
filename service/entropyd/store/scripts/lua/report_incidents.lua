#!lua
-- Note how streams' newest incidents stand, and add a notice to the log for each that has begun or
-- ended since the last report. So any number of workers may report the same.
--
-- KEYS     1  a hash of each stream to { the incident's id, whether it is over, its notice of ending }
--          2  the log: a sorted set of notices, by their number
--          3  a hash of the last number, and of each target's place in the log
-- ARGV     1  MessagePack map: kept; reports = { { stream, id, is_over, may_begin, began, ended } }
--             An empty id says that the stream has no recent incident.
-- reply    none

local request = cmsgpack.unpack(ARGV[1])

local function log(notice)
  local number = redis.call('HINCRBY', KEYS[3], 'last', 1)
  redis.call('ZADD', KEYS[2], number, string.format('%d ', number) .. notice)
end

for _, report in ipairs(request.reports) do
  local stream, id, is_over, may_begin, began, ended = unpack(report)
  local stored = redis.call('HGET', KEYS[1], stream)
  local told = stored and cmsgpack.unpack(stored)
  -- A worker that is behind, or a rescoring, can bring back an incident that has been told.
  local is_new = id ~= '' and may_begin and (not told or told[1] < id)
  if told and not told[2] and (is_new or id == '' or (is_over and told[1] <= id)) then
    log(told[1] == id and ended or told[3])
    told[2] = true
    redis.call('HSET', KEYS[1], stream, cmsgpack.pack(told))
  end
  if is_new then
    log(began)
    if is_over then log(ended) end
    redis.call('HSET', KEYS[1], stream, cmsgpack.pack({ id, is_over, ended }))
  elseif id == '' then
    redis.call('HDEL', KEYS[1], stream)
  end
end
redis.call('ZREMRANGEBYRANK', KEYS[2], 0, -request.kept - 1)
