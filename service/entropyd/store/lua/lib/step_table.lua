-- An open step's count table, and its list `symbols`, which has each of them once.
--
-- Windows walk that list to take the step in or out. An index into a list, unlike an HSCAN cursor, never
-- repeats a symbol, and means the same after a restart or a failover.
--
-- State in the step's point: summary; chunks, the length of the list; overflow, the events that the table
-- had no room for; and missed, the size of the hash that lib/window_table.lua keeps beside it.
local Conversions = require('conversions')
local CountTable = require('count_table')
local History = require('history')
local Keys = require('keys')
local Leaders = require('leaders')
local Summary = require('summary')

local StepTable = {}

local text_of = Conversions.text_of
local MOST_ENTRIES_FETCHED = 32

function StepTable.is_intact(stream, point)
  local stem = Keys.step_stem(stream.keys, point.start)
  return CountTable.has_its_counts(stem, point.summary)
    and Leaders.are_intact(stem, point.summary)
    and redis.call('LLEN', stem .. 'symbols') == point.chunks
    and redis.call('HLEN', stem .. 'missed') == point.missed
end

-- Returns nil if the step has lost keys.
function StepTable.open(stream, start)
  local point = History.find_or_empty(stream, History.steps, start)
  if not StepTable.is_intact(stream, point) then return nil end
  return {
    point = point,
    target = CountTable.open(Keys.step_stem(stream.keys, start), point.summary),
    was_empty = point.summary[Summary.N] == 0,
  }
end

function StepTable.close(stream, step)
  CountTable.close(step.target)
  History.save(stream, History.steps, step.point)
end

-- Returns the part of the chunk that was counted, and the part that did not fit if there is one.
function StepTable.add(stream, step, symbols, amounts)
  local added = CountTable.add(step.target, symbols, amounts, stream.settings.max_symbols)
  local before, refused, new_symbols = added.before, added.refused or {}, {}
  for i = 1, #symbols do
    if not (before[i] or refused[i]) then new_symbols[#new_symbols + 1] = symbols[i] end
  end
  if #new_symbols > 0 then
    step.point.chunks = redis.call('RPUSH', step.target.stem .. 'symbols', cmsgpack.pack(new_symbols))
  end
  if not added.refused then return { symbols = symbols, amounts = amounts } end
  local counted, left_out = CountTable.split(symbols, amounts, refused)
  step.point.overflow = step.point.overflow + left_out.events
  return counted, left_out
end

-- Reads whole entries of the list, from index `first`, until there are `wanted` symbols or it ends.
-- Returns the symbols, their counts and the next index.
function StepTable.read(stream, point, first, wanted)
  local stem = Keys.step_stem(stream.keys, point.start)
  local symbols, size, index = {}, 0, first
  local at_once = 1 -- An entry can hold one symbol or a thousand, so this starts small and doubles.
  while size < wanted and index < point.chunks do
    for _, entry in ipairs(redis.call('LRANGE', stem .. 'symbols', text_of[index], text_of[index + at_once - 1])) do
      if size >= wanted then break end
      for _, symbol in ipairs(cmsgpack.unpack(entry)) do
        size = size + 1
        symbols[size] = symbol
      end
      index = index + 1
    end
    at_once = math.min(2 * at_once, MOST_ENTRIES_FETCHED)
  end
  local counts, number_of = redis.call('HMGET', stem .. 'counts', unpack(symbols)), Conversions.number_of
  for i = 1, size do counts[i] = number_of[counts[i]] end
  return symbols, counts, index
end

function StepTable.drop(stream, point)
  Keys.unlink_table(Keys.step_stem(stream.keys, point.start))
  point.summary, point.chunks, point.missed, point.overflow = Summary.empty(), 0, 0, 0
  History.save(stream, History.steps, point)
end

return StepTable
