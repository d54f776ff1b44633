#!lua flags=allow-oom
-- Make a state for a stream that has lost its own, for the repair scripts to fill in.
--
-- KEYS     see lib/call.lua
-- request  settings, as JSON; marks, fields of `live`
--          created_ms, version  of another shard, if the stream has one. Then this one may be wholly gone.
-- reply    ok, or a refusal of Stream.load
local Call = require('call')
local Stream = require('stream')

local function restore_state(call)
  local request = call.request
  local existing, refusal = Stream.load(call, { propagating = true })
  if existing then return { status = 'ok' } end
  local is_lost_shard = refusal.status == 'missing' and request.created_ms
  if refusal.status ~= 'damaged' and not is_lost_shard then return refusal end

  local stream = Stream.create(call, request.settings, request.created_ms or call.now_ms)
  local live = stream.live
  for field, value in pairs(request.marks) do live[field] = value end
  if stream.settings.shards > 1 then live.version = request.version or 1 end
  live.updated_ms, live.receipts_since_ms = stream.now_ms, stream.now_ms
  Stream.save(stream)
  return { status = 'ok' }
end

return Call.for_each_stream(restore_state)
