#!lua
-- Replace a stream's scores and changes from some step on. All of it can be made again from history.
--
-- KEYS     see lib/layout.lua
-- ARGV     2  the new trend; 3  the incidents; 4...  the scores, and then the changes
-- request  created_ms, expected  the stream, and the trend that these follow from
--          revision              the past_revision that they are of
--          from                  the first start to replace
--          scores, changes       their starts; kept  how many of each
-- reply    ok; outdated (another worker came first); or a refusal of load_stream
--#include stream

local stream, refusal = load_stream()
if not stream then return refusal end
local live = stream.live
if live.created_ms ~= request.created_ms or (redis.call('HGET', STATE, 'scoring') or nil) ~= request.expected then
  return reply('outdated')
end

local argument = 4
for i, set in ipairs({ { SCORES, request.scores }, { CHANGES, request.changes } }) do
  redis.call('ZREMRANGEBYSCORE', set[1], digits(request.from), '+inf')
  for _, start in ipairs(set[2]) do
    redis.call('ZADD', set[1], digits(start), ARGV[argument])
    argument = argument + 1
  end
  redis.call('ZREMRANGEBYRANK', set[1], 0, digits(-request.kept[i] - 1))
end
redis.call('HSET', STATE, 'scoring', ARGV[2], 'incidents', ARGV[3])
redis.call('HDEL', STATE, 'trend') -- format 1's

local touched = live.touched
if touched and touched[1][1] <= request.revision and not is_paused(stream) then
  while touched[1] and touched[1][1] <= request.revision do table.remove(touched, 1) end
  live.touched = touched[1] and touched
  save_stream(stream)
end
return reply('ok')
