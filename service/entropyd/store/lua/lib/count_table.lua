-- A count table: a hash of counts, its leaders and its summary, which always change together.
--
-- Open it, add or subtract chunks, and close it. A chunk is an array of symbols, each there once, and an
-- array of their amounts. It is never empty, and is small, since `unpack` fails at 8,000 values.
local Conversions = require('conversions')
local Leaders = require('leaders')
local Summary = require('summary')

local CountTable = {}

function CountTable.has_its_counts(stem, summary)
  return redis.call('HLEN', stem .. 'counts') == summary[Summary.DISTINCT]
end

function CountTable.open(stem, summary)
  return {
    stem = stem,
    summary = summary,
    changes = {}, -- for Summary.apply_changes
    candidates = {}, -- for Leaders.offer
    arguments = {}, -- for HSET. Growing a new array for each chunk would cost more than filling it.
  }
end

function CountTable.close(target)
  Summary.apply_changes(target.summary, target.changes)
  Leaders.offer(target.stem, target.summary, target.candidates)
end

-- Returns two things, both by position in the chunk:
--   before   each symbol's earlier count, as text, or false if it had none
--   refused  true for a new symbol that did not fit, and is not counted; the map is nil if all fitted
function CountTable.add(target, symbols, amounts, max_symbols)
  local key, summary = target.stem .. 'counts', target.summary
  local changes, candidates, arguments = target.changes, target.candidates, target.arguments
  local number_of, text_of = Conversions.number_of, Conversions.text_of
  local floor, room = summary[Summary.FLOOR], max_symbols - summary[Summary.DISTINCT]
  local before, refused = redis.call('HMGET', key, unpack(symbols)), nil
  local size, new_symbols, events = 0, 0, 0
  for i = 1, #symbols do
    local stored = before[i]
    if stored or new_symbols < room then
      local symbol, count = symbols[i], amounts[i]
      events = events + count
      if stored then
        local old = number_of[stored]
        changes[old] = (changes[old] or 0) - 1
        count = count + old
      else
        new_symbols = new_symbols + 1
      end
      changes[count] = (changes[count] or 0) + 1
      if count > floor then candidates[symbol] = count end
      size = size + 2
      arguments[size - 1], arguments[size] = symbol, text_of[count]
    else
      refused = refused or {}
      refused[i] = true
    end
  end
  if size > 0 then redis.call('HSET', key, unpack(arguments, 1, size)) end
  Summary.add_totals(summary, events, new_symbols)
  return { before = before, refused = refused }
end

function CountTable.subtract(target, symbols, amounts)
  local key, changes, arguments = target.stem .. 'counts', target.changes, target.arguments
  local number_of, text_of = Conversions.number_of, Conversions.text_of
  local before = redis.call('HMGET', key, unpack(symbols))
  local size, gone, events = 0, {}, 0
  for i = 1, #symbols do
    local old = number_of[before[i]]
    local count = old - amounts[i]
    events = events + amounts[i]
    changes[old] = (changes[old] or 0) - 1
    if count > 0 then
      changes[count] = (changes[count] or 0) + 1
      size = size + 2
      arguments[size - 1], arguments[size] = symbols[i], text_of[count]
    else
      gone[#gone + 1] = symbols[i]
    end
  end
  if size > 0 then redis.call('HSET', key, unpack(arguments, 1, size)) end
  if #gone > 0 then redis.call('HDEL', key, unpack(gone)) end
  Summary.add_totals(target.summary, -events, -#gone)
end

-- Splits a chunk by what CountTable.add refused. Returns the part that was counted and the part that was
-- not, each as { symbols, amounts, events }.
function CountTable.split(symbols, amounts, refused)
  local counted = { symbols = {}, amounts = {}, events = 0 }
  local left_out = { symbols = {}, amounts = {}, events = 0 }
  for i, symbol in ipairs(symbols) do
    local part = counted
    if refused[i] then part = left_out end
    table.insert(part.symbols, symbol)
    table.insert(part.amounts, amounts[i])
    part.events = part.events + amounts[i]
  end
  return counted, left_out
end

return CountTable
