#!lua flags=allow-oom
-- Make the state of a stream that is being imported. It is locked, and hidden until repair_stream.lua has run.
--
-- KEYS     see lib/call.lua
-- request  holder, for_ms; settings, as JSON; marks, fields of `live`
--          created_ms  of the first shard, if this is another
-- reply    ok; exists (the stream has events, or has had); or a refusal of Stream.load
local Call = require('call')
local Lock = require('lock')
local Stream = require('stream')

local function begin_import(call)
  local request = call.request
  local existing, refusal = Stream.load(call)
  if existing then
    if Lock.is_callers(existing) then return { status = 'ok' } end -- This call is a repeat.
    if existing.live.updated_ms then return { status = 'exists' } end
  elseif refusal.status == 'damaged' then
    return { status = 'exists' }
  elseif refusal.status ~= 'missing' then
    return refusal
  end

  local stream = Stream.create(call, request.settings, request.created_ms or call.now_ms)
  for field, value in pairs(request.marks) do stream.live[field] = value end
  if stream.settings.shards > 1 then stream.live.version = 1 end
  stream.live.importing = true
  stream.live.touched = { { 0, 0 } } -- Its group must be scored again.
  Lock.take(stream, request.for_ms)
  Stream.save(stream)
  return { status = 'ok' }
end

return Call.for_each_stream(begin_import)
