#!lua flags=allow-oom
-- Make a state hash for the repair scripts to fill in: that of a stream which lost its own, or of
-- one that is being imported. The latter is held, and hidden until repair_stream.lua has run.
--
-- KEYS     see lib/layout.lua
-- request  settings  as JSON; marks  fields of `live`; holder, for_ms  only for an import
--          created_ms, version  of another shard of the stream
-- reply    ok; exists (an import meets a stream with events); or another refusal of load_stream
--#include create

local stream, refusal = load_stream()
local status = refusal and cmsgpack.unpack(refusal).status
if stream and (is_held(stream) or not request.holder) then return reply('ok') end
if request.holder and (status == 'damaged' or stream and stream.live.updated_ms) then return reply('exists') end
local may_be_missing = request.holder or request.created_ms
if status and status ~= 'damaged' and not (status == 'missing' and may_be_missing) then return refusal end

stream = create_stream(request.settings, request.created_ms or clock_ms())
local live = stream.live
for field, value in pairs(request.marks) do live[field] = value end
-- Only a sharded stream's first version makes the shards that are missing.
if stream.settings.shards > 1 then live.version = request.version or 1 end
if request.holder then
  live.importing = true
  live.pause = { holder = request.holder, until_ms = stream.now_ms + request.for_ms, revision = live.revision }
else
  live.updated_ms, live.receipts_since_ms = stream.now_ms, stream.now_ms
end
save_stream(stream)
return reply('ok')
