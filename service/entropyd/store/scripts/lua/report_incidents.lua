#!lua flags=allow-oom
-- Note how streams' newest incidents stand, and add a notice to the log for each that has begun or ended
-- since the last report. So any number of workers may report the same. It runs while Redis is full, because
-- a flood is what fills it, and the log is bounded.
--
-- KEYS     1  a hash of each stream to { the id of the incident told of, whether it is over, its notice of ending }
--          2  the log: a sorted set of notices, by their number
--          3  a hash of the last number, and of each target's place in the log
-- ARGV     1  MessagePack map: kept; reports = { { stream, id, is_over, may_begin, began, ended } }
--             The id is nil if the stream has no recent incident. Later ids sort later.
-- reply    none

local TOLD, LOG, TARGETS = KEYS[1], KEYS[2], KEYS[3]

local function log(notice)
  local number = redis.call('HINCRBY', TARGETS, 'last', 1)
  redis.call('ZADD', LOG, number, string.format('%d ', number) .. notice)
end

local function find_told(stream)
  local stored = redis.call('HGET', TOLD, stream)
  if not stored then return nil end
  local id, is_over, ended = unpack(cmsgpack.unpack(stored))
  return { id = id, is_over = is_over, ended = ended }
end

local function keep_told(stream, incident)
  redis.call('HSET', TOLD, stream, cmsgpack.pack({ incident.id, incident.is_over, incident.ended }))
end

-- `told` is the incident that was last told of, if there is one.
local function tell_end(stream, told)
  if not told or told.is_over then return end
  log(told.ended)
  told.is_over = true
  keep_told(stream, told)
end

local function take(report)
  local stream, told = report.stream, find_told(report.stream)
  if not report.id then
    tell_end(stream, told)
    redis.call('HDEL', TOLD, stream)
  elseif told and report.id < told.id then
    return -- A worker that is behind, or a rescoring, has brought back an earlier incident.
  elseif told and report.id == told.id then
    told.ended = report.ended
    if report.is_over then tell_end(stream, told) end
  elseif report.may_begin then
    tell_end(stream, told)
    log(report.began)
    if report.is_over then log(report.ended) end
    keep_told(stream, report)
  elseif report.is_over then
    tell_end(stream, told)
  end
end

local request = cmsgpack.unpack(ARGV[1])
for _, report in ipairs(request.reports) do take(report) end
redis.call('ZREMRANGEBYRANK', LOG, 0, -request.kept - 1)
