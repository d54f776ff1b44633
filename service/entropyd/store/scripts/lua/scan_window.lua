#!lua flags=no-writes
-- One page of a window's counts. A symbol can come more than once.
--
-- KEYS     see lib/layout.lua
-- request  window  its length in seconds
--          part    the hash to walk: `counts`, and after it `leaving` (see lib/head_start.lua)
--          cursor  HSCAN's
-- reply    ok: cursor, symbols, counts; or a refusal of load_stream
--#include stream

local PAGE = 2000

request.despite_pending = true -- The caller has just read the stream, and later writes may show or not.
local stream, refusal = load_stream()
if not stream then return refusal end
local has_head_start = false
for _, window in ipairs(stream.live.windows) do
  if window.length == request.window then has_head_start = head_start_of(stream, window) end
end
if request.part == 'leaving' and not has_head_start then return reply('ok') end

local stem, symbols, counts = window_stem(request.window), {}, {}
local other = stem .. (request.part == 'leaving' and 'counts' or 'leaving')
local cursor, page = unpack(redis.call('HSCAN', stem .. request.part, request.cursor, 'COUNT', PAGE))
for i = 1, #page / 2 do
  symbols[i] = page[2 * i - 1]
  counts[i] = page[2 * i] + (has_head_start and redis.call('HGET', other, symbols[i]) or 0)
end
return reply('ok', { cursor = cursor, symbols = symbols, counts = counts })
