#!lua
-- Create a stream, or change its settings. propagate_settings.lua then gives them to its other shards.
--
-- KEYS     see lib/call.lua
-- request  settings  as JSON
--          expected  the stored JSON that the change was made from; nil to create
-- reply    ok: created; outdated (the stream is not as expected); conflict: detail, the setting's name;
--          paused; or a refusal of Stream.load_intact
local Call = require('call')
local Lock = require('lock')
local Settings = require('settings')
local Stream = require('stream')

local function save(stream, version)
  if stream.settings.shards > 1 then stream.live.version, stream.live.spreading = version, true end
  Stream.save(stream)
end

local function change(call, stream)
  local request, live = call.request, stream.live
  if stream.settings_json == request.settings then return { status = 'ok' } end
  if stream.settings_json ~= request.expected then return { status = 'outdated' } end
  if Lock.is_paused(stream) then return { status = 'paused' } end
  local conflict = Settings.find_conflict(stream, Stream.settings_of[request.settings])
  if conflict then return { status = 'conflict', detail = conflict } end
  -- Shards seal their steps at different moments, and a new window must begin alike in all.
  if stream.settings.shards > 1 then live.lost_before = math.max(live.lost_before, live.closed_before) end
  save(Settings.change(call, stream, request.settings), (live.version or 0) + 1)
  return { status = 'ok' }
end

local function configure(call)
  local stream, refusal = Stream.load_intact(call)
  if stream then return change(call, stream) end
  if refusal.status ~= 'missing' or call.request.expected then return refusal end
  save(Settings.create_stream(call, call.request.settings, call.now_ms), 1)
  return { status = 'ok', created = true }
end

return Call.for_each_stream(configure)
