#!lua
-- Add names to the list of streams, as far as the limit allows.
--
-- KEYS     1  the list: a sorted set in which every score is 0
-- ARGV     1  MessagePack map: names, limit (none for no limit), all_or_none
-- reply    MessagePack array of the names that did not fit

local request = cmsgpack.unpack(ARGV[1])
local room = (request.limit or math.huge) - redis.call('ZCARD', KEYS[1])
local fitting, refused = {}, {}
for _, name in ipairs(request.names) do
  if not redis.call('ZSCORE', KEYS[1], name) then
    local side = #fitting < room and fitting or refused
    side[#side + 1] = name
  end
end
if #refused == 0 or not request.all_or_none then
  for _, name in ipairs(fitting) do redis.call('ZADD', KEYS[1], 0, name) end
end
return cmsgpack.pack(refused)
