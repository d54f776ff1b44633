-- A count table: a hash of counts, its leaders and its summary, which always move together.
-- Symbols come in chunks of about CHUNK or fewer, as `unpack` fails at 8,000 values.
--#include summary
--#include leaders

local CHUNK = 1000
-- The counts that this call may still change for work that can wait, over all its streams.
local left_in_call = 10000

-- Most counts are small and recur, and converting one costs more than looking it up.
local number_of = remembering(tonumber)
-- Arguments for HSET. Growing a new table for each chunk costs more than filling it.
local scratch = {}

local function open_table(stem, summary)
  return { stem = stem, summary = summary, moves = {}, risen = {} }
end

local function close_table(target)
  fold(target.summary, target.moves)
  offer_leaders(target.stem, target.summary, target.risen)
end

-- Returns a map of the positions for which there was no room, or nil; those are not counted. Then the
-- counts as they were stored before. New symbols are appended to `fresh`, if it is given.
local function add_counts(target, symbols, amounts, max_symbols, fresh)
  local key, summary, moves, risen = target.stem .. 'counts', target.summary, target.moves, target.risen
  local floor, room = summary[FLOOR], max_symbols - summary[DISTINCT]
  local numbers, texts = number_of, text_of
  local stored = redis.call('HMGET', key, unpack(symbols))
  local fields, size, fresh_size, events, refused = scratch, 0, 0, 0, nil
  for i = 1, #symbols do
    local text, amount = stored[i], amounts[i]
    if text or fresh_size < room then
      local symbol, count = symbols[i], amount
      if text then
        local old = numbers[text]
        moves[old] = (moves[old] or 0) - 1
        count = old + amount
      else
        fresh_size = fresh_size + 1
        if fresh then fresh[fresh_size] = symbol end
      end
      moves[count] = (moves[count] or 0) + 1
      if count > floor then risen[symbol] = count end
      size = size + 2
      fields[size - 1], fields[size] = symbol, texts[count]
      events = events + amount
    else
      refused = refused or {}
      refused[i] = true
    end
  end
  if size > 0 then redis.call('HSET', key, unpack(fields, 1, size)) end
  summary[N], summary[DISTINCT] = summary[N] + events, summary[DISTINCT] + fresh_size
  return refused, stored
end

local function subtract_counts(target, symbols, amounts)
  local key, summary, moves = target.stem .. 'counts', target.summary, target.moves
  local stored = redis.call('HMGET', key, unpack(symbols))
  local fields, size, gone, gone_size, events = scratch, 0, {}, 0, 0
  local numbers, texts = number_of, text_of
  for i = 1, #symbols do
    local amount = amounts[i]
    if amount > 0 then
      local old = numbers[stored[i]]
      local count = old - amount
      moves[old] = (moves[old] or 0) - 1
      if count > 0 then
        moves[count] = (moves[count] or 0) + 1
        size = size + 2
        fields[size - 1], fields[size] = symbols[i], texts[count]
      else
        gone_size = gone_size + 1
        gone[gone_size] = symbols[i]
      end
      events = events + amount
    end
  end
  if size > 0 then redis.call('HSET', key, unpack(fields, 1, size)) end
  if gone_size > 0 then redis.call('HDEL', key, unpack(gone)) end
  summary[N], summary[DISTINCT] = summary[N] - events, summary[DISTINCT] - gone_size
end

local function missed_field(window, symbol)
  return digits(window.id) .. ':' .. symbol
end

local function note_missed(point, names, amounts)
  local key, fields = step_stem(point.start) .. 'missed', {}
  for at, earlier in ipairs(redis.call('HMGET', key, unpack(names))) do
    fields[2 * at - 1], fields[2 * at] = names[at], digits(amounts[at] + (earlier or 0))
  end
  point.missed = point.missed + redis.call('HSET', key, unpack(fields))
end

-- What a full window turns away is noted with the step, so that it is not subtracted later.
-- Returns what add_counts does, with the stored counts first.
local function add_to_window(target, window, point, symbols, amounts, max_symbols)
  local refused, stored = add_counts(target, symbols, amounts, max_symbols)
  if not refused then return stored end
  local names, missed = {}, {}
  for i in pairs(refused) do
    add_unstored(target.summary, amounts[i])
    local at = #names + 1
    names[at], missed[at] = missed_field(window, symbols[i]), amounts[i]
  end
  note_missed(point, names, missed)
  return stored, refused
end

-- Strays are events that came for a step while a window was taking it in or out. The move leaves them
-- alone, so their write need not wait for it.
local function stray_fields(window, symbols)
  local names, mark = {}, window.move.sign > 0 and '+' or '-'
  for i, symbol in ipairs(symbols) do names[i] = mark .. missed_field(window, symbol) end
  return names
end

local function without_strays(window, point, symbols, amounts)
  if not window.move.has_strays then return symbols, amounts end
  local kept, left = {}, {}
  local strays = redis.call('HMGET', step_stem(point.start) .. 'missed', unpack(stray_fields(window, symbols)))
  for i, amount in ipairs(amounts) do
    amount = amount - (strays[i] or 0)
    local at = #kept + 1
    if amount > 0 then kept[at], left[at] = symbols[i], amount end
  end
  return kept, left
end

local function subtract_from_window(target, window, point, symbols, amounts)
  if point.missed > 0 then
    local names = {}
    for i, symbol in ipairs(symbols) do names[i] = missed_field(window, symbol) end
    for i, missed in ipairs(redis.call('HMGET', step_stem(point.start) .. 'missed', unpack(names))) do
      if missed then
        amounts[i] = amounts[i] - missed
        add_unstored(target.summary, -missed)
      end
    end
  end
  subtract_counts(target, symbols, amounts)
end
