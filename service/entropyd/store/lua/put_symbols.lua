#!lua flags=allow-oom
-- Write one chunk of a table's counts, and of a step's list of symbols. Chunk 0 discards the old list.
-- repair_step.lua or repair_stream.lua then gives the table its summary.
--
-- KEYS     see lib/call.lua
-- request  holder, start (nil: all time), chunk (its index), symbols, counts
-- reply    ok, or a refusal of Stream.load_locked
local Call = require('call')
local History = require('history')
local Keys = require('keys')
local Stream = require('stream')
local text_of = require('conversions').text_of

local function put_counts(stem, request)
  local arguments = {}
  for i, symbol in ipairs(request.symbols) do
    arguments[2 * i - 1], arguments[2 * i] = symbol, text_of[request.counts[i]]
  end
  redis.call('HSET', stem .. 'counts', unpack(arguments))
end

local function put_step(stream, request)
  local stem = Keys.step_stem(stream.keys, request.start)
  put_counts(stem, request)
  local list = stem .. 'symbols'
  if request.chunk == 0 then redis.call('UNLINK', list) end
  local is_repeat = redis.call('LLEN', list) ~= request.chunk
  if not is_repeat then redis.call('RPUSH', list, cmsgpack.pack(request.symbols)) end
  if not History.find_step(stream, request.start) then
    -- A deletion finds a step's keys by its point.
    History.save(stream, History.steps, History.empty_point(stream, History.steps, request.start))
    Stream.save(stream)
  end
end

local function put_symbols(call)
  local stream, refusal = Stream.load_locked(call)
  if not stream then return refusal end
  if call.request.start then put_step(stream, call.request) else put_counts(stream.keys.all_time, call.request) end
  return { status = 'ok' }
end

return Call.for_each_stream(put_symbols)
