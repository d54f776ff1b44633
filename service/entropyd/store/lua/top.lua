#!lua flags=no-writes
-- The most frequent symbols of a count table, in no order.
--
-- KEYS     see lib/call.lua
-- request  window  its length in seconds; or step  its start; neither for all time
-- reply    ok: top = { n, symbols, counts, and but for all time start and end }, unless there is no such table
--          moving (the window is behind the clock), or a refusal of Stream.load_intact
local Call = require('call')
local History = require('history')
local Keys = require('keys')
local Leaders = require('leaders')
local StepTable = require('step_table')
local Stream = require('stream')
local Summary = require('summary')
local WindowMoves = require('window_moves')
local WindowTable = require('window_table')

local SMALL_TABLE, STEPS_CONSULTED = 1000, 30
local NO_SUCH_TABLE = { status = 'ok' }

-- `candidates` are lists of symbols.
local function best_among(state, stem, candidates)
  local counts = {}
  for _, symbols in ipairs(candidates) do Leaders.look_up(stem .. 'counts', symbols, counts) end
  local best = Leaders.best_of(counts)
  local top = { n = state.summary[Summary.N], symbols = best.symbols, counts = best.counts }
  top.start, top['end'] = state.from, state.to
  return { status = 'ok', top = top }
end

-- For a table whose counts only rise.
local function best_of_leaders(stem, state)
  if not Leaders.are_intact(stem, state.summary) then return Call.damaged('the top symbols') end
  return best_among(state, stem, { Leaders.symbols(stem) })
end

local function top_of_all_time(stream)
  if not stream.live.all then return NO_SUCH_TABLE end
  return best_of_leaders(stream.keys.all_time, { summary = stream.live.all })
end

local function top_of_step(stream, start)
  local point, unsketched = History.find_step(stream, start), stream.live.unsketched
  if not point or point.chunks == 0 then return NO_SUCH_TABLE end
  if unsketched and start < unsketched[2] then return NO_SUCH_TABLE end -- Format 1 sealed it.
  if not StepTable.is_intact(stream, point) then return Call.damaged("a step's counts") end
  local state = { from = start, to = start + stream.step, summary = point.summary }
  return best_of_leaders(Keys.step_stem(stream.keys, start), state)
end

local function top_of_window(stream, length)
  local window
  for _, each in ipairs(stream.live.windows) do
    if each.length == length then window = each end
  end
  if not window then return NO_SUCH_TABLE end
  if WindowMoves.is_behind(stream, window) then return { status = 'moving' } end
  local stem = WindowTable.stem(stream, window)
  if not Leaders.are_intact(stem, window.summary) then return Call.damaged('the top symbols') end

  -- A window's counts also fall, so symbols that were below its floor can come to lead.
  local candidates = { Leaders.symbols(stem) }
  if window.summary[Summary.DISTINCT] <= SMALL_TABLE then
    table.insert(candidates, redis.call('HKEYS', stem .. 'counts'))
  else
    for _, point in ipairs(History.newest_steps(stream.keys, window.from, window.to, STEPS_CONSULTED)) do
      table.insert(candidates, Leaders.symbols(Keys.step_stem(stream.keys, point.start)))
    end
  end
  return best_among(window, stem, candidates)
end

local function top_symbols(call)
  local stream, refusal = Stream.load_intact(call)
  if not stream then return refusal end
  if call.request.window then return top_of_window(stream, call.request.window) end
  if call.request.step then return top_of_step(stream, call.request.step) end
  return top_of_all_time(stream)
end

return Call.for_each_stream(top_symbols)
