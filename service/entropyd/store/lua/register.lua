#!lua
-- Add names to the list of streams, as far as the limit allows.
--
-- KEYS     1  the list: a sorted set in which every score is 0
-- ARGV     1  MessagePack map: names, limit, all_or_none
-- reply    MessagePack array of the names that did not fit

local list, request = KEYS[1], cmsgpack.unpack(ARGV[1])
local room = request.limit - redis.call('ZCARD', list)
local fitting, refused = {}, {}
for _, name in ipairs(request.names) do
  if not redis.call('ZSCORE', list, name) then
    if #fitting < room then table.insert(fitting, name) else table.insert(refused, name) end
  end
end
if #refused == 0 or not request.all_or_none then
  for _, name in ipairs(fitting) do redis.call('ZADD', list, 0, name) end
end
return cmsgpack.pack(refused)
