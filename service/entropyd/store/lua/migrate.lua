#!lua flags=allow-oom
-- Bring a stream that an earlier release stored into the present layout. It runs while Redis is full, because
-- nothing can read or delete the stream until it has.
--
-- KEYS     see lib/call.lua
-- reply    ok
local Call = require('call')
local Clock = require('clock')
local Counting = require('counting')
local History = require('history')
local Stream = require('stream')
local WindowTable = require('window_table')

-- Format 1 kept no sketches. Its sealed steps are marked as not yet compacted, and are then compacted like any others,
-- from the lists of top symbols in the hash `tops`. live.unsketched has the start and the end of the time that
-- it sealed, and the end of the last step that it wrote to.
local function leave_format_1(stream)
  local live, step = stream.live, stream.step
  local steps = live.points
  live.sizes[History.steps.position], live.points = steps, nil
  History.raise_floors(stream)

  local first = History.first_step(stream, 0, History.END_OF_TIME)
  local last = History.newest_steps(stream.keys, 0, History.END_OF_TIME, 1)[1]
  if last then live.latest = last.start end
  local from = 0 -- If history is full, there may have been earlier steps.
  if first and steps < stream.settings.history then from = first.start end
  local written_until = live.clock - live.clock % step + step
  live.unsketched = { from, math.min(live.sealed_before, live.lost_before), written_until }
  live.sealed_before = 0
end

-- Releases 1.1 and 1.2 began to subtract a large step before it was due. Upkeep fills such a window anew.
local function undo_head_starts(stream)
  for i, window in ipairs(stream.live.windows) do
    if window.head_start then
      redis.call('UNLINK', WindowTable.stem(stream, window) .. 'leaving')
      stream.live.windows[i] = WindowTable.new(stream, window.length)
    end
  end
end

-- They also left most of a large write in a list, for later calls to count.
local function count_pending(stream)
  local key, groups = stream.keys.base .. 'pending', {}
  for i, entry in ipairs(redis.call('LRANGE', key, 0, -1)) do groups[i] = cmsgpack.unpack(entry) end
  local tables = Counting.open_tables(stream, groups) -- A stream that has lost keys can only be repaired.
  if tables then Counting.count(stream, tables, groups) end
  redis.call('UNLINK', key)
  stream.live.pending = nil
end

local function migrate(call)
  local _, refusal, state = Stream.read_state(call.keys)
  if not refusal or refusal.status ~= 'unmigrated' then return { status = 'ok' } end
  local live = state.live
  local is_format_1 = not live.floors
  if is_format_1 then Stream.begin_history(live) end
  local stream = Stream.as_stored(call, state.settings_json, live)
  if is_format_1 and stream.step then leave_format_1(stream) end
  Clock.advance(stream)
  undo_head_starts(stream)
  if live.pending then count_pending(stream) end
  Stream.save(stream)
  return { status = 'ok' }
end

return Call.for_each_stream(migrate)
