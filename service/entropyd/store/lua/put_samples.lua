#!lua flags=allow-oom
-- Replace some samples, unless another worker has changed one since it was read. It runs while
-- Redis is full, because deleting a stream takes its values out of them, and what it stores is bounded.
--
-- KEYS     1  a hash of samples, by START:END
-- ARGV     1  how many to keep, or 0 for all
--          2...  in threes: a field, the SHA-1 of its value as it was read, and its new value. No value is empty.
-- reply    1, or 0 if nothing was replaced

local SAMPLES, KEPT = KEYS[1], tonumber(ARGV[1])

local function drop_oldest(how_many)
  local fields, starts = redis.call('HKEYS', SAMPLES), {}
  for _, field in ipairs(fields) do starts[field] = tonumber(field:match('%d+')) end
  table.sort(fields, function(one, other) return starts[one] < starts[other] end)
  for i = 1, how_many do redis.call('HDEL', SAMPLES, fields[i]) end
end

for at = 2, #ARGV, 3 do
  if redis.sha1hex(redis.call('HGET', SAMPLES, ARGV[at]) or '') ~= ARGV[at + 1] then return 0 end
end
for at = 2, #ARGV, 3 do
  if ARGV[at + 2] == '' then
    redis.call('HDEL', SAMPLES, ARGV[at])
  else
    redis.call('HSET', SAMPLES, ARGV[at], ARGV[at + 2])
  end
end
local surplus = redis.call('HLEN', SAMPLES) - KEPT
if KEPT > 0 and surplus > 0 then drop_oldest(surplus) end
return 1
