#!lua flags=no-writes
-- One page of a window's counts. A symbol can come more than once.
--
-- KEYS     see lib/call.lua
-- request  window  its length in seconds
--          cursor  nil at first, and then that of the last reply
-- reply    ok: symbols, counts, and a cursor unless this page is the last; or a refusal of Stream.load
local Call = require('call')
local Stream = require('stream')
local Windows = require('windows')

local PAGE = 2000

local function scan_window(call)
  -- The caller has just read the stream, and later writes may show or not.
  local stream, refusal = Stream.load(call, { pending = true })
  if not stream then return refusal end
  local window = Windows.find(stream, call.request.window)
  if not window then return { status = 'ok' } end

  -- A cursor says which of the window's hashes is being walked, and where HSCAN is in it.
  local keys, which, place = Windows.count_keys(stream, window), unpack(call.request.cursor or { 1, '0' })
  if not keys[which] then return { status = 'ok' } end
  local next_place, page = unpack(redis.call('HSCAN', keys[which], place, 'COUNT', PAGE))
  local reply = { status = 'ok', symbols = {}, counts = {} }
  for i = 1, #page / 2 do
    local symbol, count = page[2 * i - 1], tonumber(page[2 * i])
    for other, key in ipairs(keys) do
      if other ~= which then count = count + (redis.call('HGET', key, symbol) or 0) end
    end
    reply.symbols[i], reply.counts[i] = symbol, count
  end
  if next_place ~= '0' then
    reply.cursor = { which, next_place }
  elseif keys[which + 1] then
    reply.cursor = { which + 1, '0' }
  end
  return reply
end

return Call.for_each_stream(scan_window)
