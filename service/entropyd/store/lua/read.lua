#!lua flags=no-writes
-- A stream's settings and summaries. The cost does not depend on the stream's size.
--
-- KEYS     see lib/call.lua
-- request  trend  also give what scoring needs: trend, touched, delays and punctual_since
--          size   measure its bytes: 'now', or 'lately' if an earlier measure will do
-- reply    ok: the fields of View in replies.py; or a refusal of Stream.load_intact
local Call = require('call')
local Stream = require('stream')
local View = require('view')

local function read(call)
  local stream, refusal = Stream.load_intact(call)
  if not stream then return refusal end
  return View.of(stream, call.request)
end

return Call.for_each_stream(read)
