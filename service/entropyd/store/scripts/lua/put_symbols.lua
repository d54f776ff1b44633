#!lua flags=allow-oom
-- Write one chunk of a table's counts, and of a step's list of symbols. Chunk 0 discards the old
-- list. repair_step.lua or repair_stream.lua then gives the table its summary.
--
-- KEYS     see lib/layout.lua
-- request  holder, start (none: all time), chunk (its index), symbols, counts
-- reply    ok, paused (the hold was lost), or a refusal of load_stream
--#include repair

local stream, refusal = load_held_stream()
if not stream then return refusal end
local start, fields = request.start, {}
local stem = start and step_stem(start) or ALL_TIME
for i, symbol in ipairs(request.symbols) do
  fields[2 * i - 1], fields[2 * i] = symbol, digits(request.counts[i])
end
redis.call('HSET', stem .. 'counts', unpack(fields))
if not start then return reply('ok') end

local list = stem .. 'symbols'
if request.chunk == 0 then redis.call('UNLINK', list) end
if redis.call('LLEN', list) == request.chunk then redis.call('RPUSH', list, cmsgpack.pack(request.symbols)) end
if not first_point(start, start + 1) then
  -- A deletion finds a step's keys by its point.
  save_point(stream.live, 1, empty_point(start, stream.step))
  save_stream(stream)
end
return reply('ok')
