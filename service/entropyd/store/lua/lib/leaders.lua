-- A count table's most frequent symbols, without a scan.
--
-- State: the table's `leaders` set, and FLOOR and LEADERS in its summary. The set holds every symbol
-- that was written with a count above the floor. When it outgrows MAX_LEADERS it is cut to the best
-- TOP_SIZE, and the floor becomes the last one's count.
local Summary = require('summary')

local Leaders = {}

local TOP_SIZE, MAX_LEADERS = 100, 200

function Leaders.symbols(stem)
  return redis.call('SMEMBERS', stem .. 'leaders')
end

function Leaders.are_intact(stem, summary)
  return redis.call('SCARD', stem .. 'leaders') == summary[Summary.LEADERS]
end

-- Puts what the hash `key` holds of each of `symbols` into the map `counts`.
function Leaders.look_up(key, symbols, counts)
  if #symbols == 0 then return end
  local stored = redis.call('HMGET', key, unpack(symbols))
  for i, symbol in ipairs(symbols) do
    if stored[i] then counts[symbol] = tonumber(stored[i]) end
  end
end

-- Returns the least count among the best TOP_SIZE, and how many of those have it. Both are 0 if all fit.
local function cutoff(counts)
  local sorted = {}
  for _, count in pairs(counts) do sorted[#sorted + 1] = count end
  if #sorted <= TOP_SIZE then return 0, 0 end
  table.sort(sorted)
  local first = #sorted - TOP_SIZE + 1
  local ties = 0
  while sorted[first + ties] == sorted[first] do ties = ties + 1 end
  return sorted[first], ties
end

-- Returns the best TOP_SIZE of a map of counts, in no order, as { symbols, counts, floor }.
function Leaders.best_of(counts)
  local floor, ties_left = cutoff(counts)
  local best = { symbols = {}, counts = {}, floor = floor }
  for symbol, count in pairs(counts) do
    if count > floor or (count == floor and ties_left > 0) then
      if count == floor then ties_left = ties_left - 1 end
      table.insert(best.symbols, symbol)
      table.insert(best.counts, count)
    end
  end
  return best
end

function Leaders.replace(stem, summary, symbols, floor)
  redis.call('DEL', stem .. 'leaders')
  if #symbols > 0 then redis.call('SADD', stem .. 'leaders', unpack(symbols)) end
  summary[Summary.FLOOR], summary[Summary.LEADERS] = floor, #symbols
end

-- Cuts the set to the best of its members and of `candidates`, a map of symbols to their counts.
function Leaders.cut(stem, summary, candidates)
  Leaders.look_up(stem .. 'counts', Leaders.symbols(stem), candidates)
  local best = Leaders.best_of(candidates)
  Leaders.replace(stem, summary, best.symbols, best.floor)
end

-- `candidates` maps the symbols that were just written above the floor to their counts.
function Leaders.offer(stem, summary, candidates)
  local symbols = {}
  for symbol in pairs(candidates) do
    if #symbols == MAX_LEADERS then return Leaders.cut(stem, summary, candidates) end
    symbols[#symbols + 1] = symbol
  end
  if #symbols == 0 then return end
  summary[Summary.LEADERS] = summary[Summary.LEADERS] + redis.call('SADD', stem .. 'leaders', unpack(symbols))
  if summary[Summary.LEADERS] > MAX_LEADERS then Leaders.cut(stem, summary, candidates) end
end

return Leaders
