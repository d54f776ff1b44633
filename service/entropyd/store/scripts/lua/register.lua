#!lua
-- Add names to the list of streams, as far as the limit allows.
--
-- KEYS     1  the list: a sorted set in which every score is 0
-- ARGV     1  MessagePack map: names, limit (none for no limit)
-- reply    MessagePack array of the names that did not fit

local request = cmsgpack.unpack(ARGV[1])
local room = (request.limit or math.huge) - redis.call('ZCARD', KEYS[1])
local known = redis.call('ZMSCORE', KEYS[1], unpack(request.names))
local refused = {}
for i, name in ipairs(request.names) do
  if not known[i] then
    if room > 0 then
      room = room - redis.call('ZADD', KEYS[1], 0, name)
    else
      refused[#refused + 1] = name
    end
  end
end
return cmsgpack.pack(refused)
