-- The most frequent symbols, without a scan. A table's `leaders` set holds every symbol that was
-- written with a count above the summary's FLOOR. When the set outgrows MAX_LEADERS it is cut to
-- the best TOP_SIZE, and the floor becomes the last one's count.
--#include layout

local TOP_SIZE, MAX_LEADERS = 100, 200

-- Adds the present count of each of `symbols` to the map `counts`.
local function look_up(key, symbols, counts)
  if #symbols == 0 then return counts end
  local stored = redis.call('HMGET', key, unpack(symbols))
  for i, symbol in ipairs(symbols) do
    if stored[i] then counts[symbol] = tonumber(stored[i]) end
  end
  return counts
end

local function leaders_of(stem)
  return redis.call('SMEMBERS', stem .. 'leaders')
end

-- The best TOP_SIZE of a map of counts as { symbols, counts }, and the count to beat.
local function best_of(counts)
  local sorted, size = {}, 0
  for _, count in pairs(counts) do
    size = size + 1
    sorted[size] = count
  end
  local floor, ties = 0, 0
  if size > TOP_SIZE then
    table.sort(sorted)
    floor = sorted[size - TOP_SIZE + 1]
    for i = size - TOP_SIZE + 1, size do
      if sorted[i] == floor then ties = ties + 1 end
    end
  end
  local symbols, values = {}, {}
  for symbol, count in pairs(counts) do
    if count > floor or (count == floor and ties > 0) then
      if count == floor then ties = ties - 1 end
      symbols[#symbols + 1], values[#values + 1] = symbol, count
    end
  end
  return { symbols, values }, floor
end

local function set_leaders(stem, summary, symbols, floor)
  redis.call('DEL', stem .. 'leaders')
  if #symbols > 0 then redis.call('SADD', stem .. 'leaders', unpack(symbols)) end
  summary[FLOOR], summary[LEADERS] = floor, #symbols
end

local function rank_leaders(stem, summary, risen)
  local best, floor = best_of(look_up(stem .. 'counts', leaders_of(stem), risen))
  set_leaders(stem, summary, best[1], floor)
end

-- risen maps the symbols just written above the floor to their counts.
local function offer_leaders(stem, summary, risen)
  local symbols, size = {}, 0
  for symbol in pairs(risen) do
    size = size + 1
    if size > MAX_LEADERS then return rank_leaders(stem, summary, risen) end
    symbols[size] = symbol
  end
  if size == 0 then return end
  summary[LEADERS] = summary[LEADERS] + redis.call('SADD', stem .. 'leaders', unpack(symbols))
  if summary[LEADERS] > MAX_LEADERS then rank_leaders(stem, summary, risen) end
end
