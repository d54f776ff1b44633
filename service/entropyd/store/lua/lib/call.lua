-- How every script for a stream is called.
--
-- KEYS   for each stream, its state hash and a key that never exists. On a Cluster the absent key makes
--        a migrating slot answer TRYAGAIN before the script starts. So the keys that lib/keys.lua
--        derives, under the same hash tag, are never half moved when it runs.
-- ARGV   for each stream, its request: a MessagePack map. Any request may have these fields:
--          now_ms  replaces Redis's clock
--          holder  says that the caller has the lock (lib/lock.lua)
-- reply  for each stream, a MessagePack map with a `status`
--
-- Listings, sweeps and small writes bring many streams in one call, because defining a script's functions takes as
-- long as a small read. A script that takes further ARGV takes only one stream.
local Keys = require('keys')

local Call = {}

function Call.redis_time_ms()
  local seconds, microseconds = unpack(redis.call('TIME'))
  return seconds * 1000 + math.floor(microseconds / 1000)
end

-- `handle` is given each stream's { keys, request, now_ms }, and `shared`. It returns the reply, as a
-- table or already packed.
function Call.for_each_stream(handle, shared)
  local replies, redis_time_ms = {}, Call.redis_time_ms()
  for i = 1, #KEYS / 2 do
    local request = cmsgpack.unpack(ARGV[i])
    local call = { keys = Keys.of_stream(KEYS[2 * i - 1]), request = request, now_ms = request.now_ms or redis_time_ms }
    local reply = handle(call, shared)
    if type(reply) == 'table' then reply = cmsgpack.pack(reply) end
    replies[i] = reply
  end
  return replies
end

function Call.damaged(what)
  return { status = 'damaged', detail = what .. ' and the summary disagree' }
end

return Call
