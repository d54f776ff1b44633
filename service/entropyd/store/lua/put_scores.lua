#!lua flags=allow-oom
-- Replace a stream's or a group's scores and changes from some step on. All of it can be made again from
-- history. It runs while Redis is full, because reading changes depends on it, and what it stores is bounded.
--
-- KEYS     see lib/call.lua
-- ARGV     2  the new trend; 3  the incidents, and 4  the records, each empty if it stays as it is;
--          5...  the scores, and then the changes
-- request  created_ms, expected  the stream, or nil for a group; the trend that these follow from
--          revision              the past_revision that they are of
--          scores_from, changes_from  the first start to replace
--          scores, changes       their starts; kept  how many of each to keep
-- reply    ok; outdated (another worker came first); or a refusal of Stream.load
local Call = require('call')
local Lock = require('lock')
local Lateness = require('lateness')
local Stream = require('stream')
local text_of = require('conversions').text_of

-- The members are in ARGV, from `first_argument` on.
local function replace_from(key, from, starts, first_argument, kept)
  redis.call('ZREMRANGEBYSCORE', key, text_of[from], '+inf')
  for i, start in ipairs(starts) do redis.call('ZADD', key, text_of[start], ARGV[first_argument + i - 1]) end
  redis.call('ZREMRANGEBYRANK', key, 0, text_of[-kept - 1])
end

local function put_scores(call)
  local keys, request = call.keys, call.request
  local stream, refusal
  if request.created_ms then
    stream, refusal = Stream.load(call)
    if not stream then return refusal end
    if stream.live.created_ms ~= request.created_ms then return { status = 'outdated' } end
  end
  if (redis.call('HGET', keys.state, 'scoring') or nil) ~= request.expected then return { status = 'outdated' } end

  local scores_kept, changes_kept = unpack(request.kept)
  replace_from(keys.scores, request.scores_from, request.scores, 5, scores_kept)
  replace_from(keys.changes, request.changes_from, request.changes, 5 + #request.scores, changes_kept)
  redis.call('HSET', keys.state, 'scoring', ARGV[2])
  if ARGV[3] ~= '' then redis.call('HSET', keys.state, 'incidents', ARGV[3]) end
  if ARGV[4] ~= '' then redis.call('HSET', keys.state, 'records', ARGV[4]) end
  redis.call('HDEL', keys.state, 'trend') -- format 1's
  if stream and not Lock.is_paused(stream) and Lateness.forget_touched(stream, request.revision) then
    Stream.save(stream)
  end
  return { status = 'ok' }
end

return Call.for_each_stream(put_scores)
