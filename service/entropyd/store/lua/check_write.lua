#!lua
-- Whether write.lua would refuse a request. One that goes to several streams or shards asks all first.
-- It writes nothing, but without the no-writes flag Redis refuses it whenever it would refuse a write.
--
-- KEYS     see lib/call.lua
-- request  events; claim = { key, digest }, if it has a key
-- reply    ok (with settings), key_reused, too_many_events, paused, or a refusal of Stream.load_intact
local Call = require('call')
local Counting = require('counting')
local Lock = require('lock')
local Receipts = require('receipts')
local Stream = require('stream')

local function check_write(call)
  local request = call.request
  local stream, refusal = Stream.load_intact(call)
  if not stream then return refusal end
  local receipt = request.claim and Receipts.find(stream, request.claim)
  if receipt and receipt.digest ~= request.claim.digest then return { status = 'key_reused' } end
  if not receipt and not Counting.has_room(stream, request.events) then return { status = 'too_many_events' } end
  if Lock.is_paused(stream) then return { status = 'paused' } end
  local tables, tables_refusal = Counting.open_tables(stream, { { open = stream.current } })
  if not tables then return tables_refusal end
  return { status = 'ok', settings = stream.settings_json }
end

return Call.for_each_stream(check_write)
