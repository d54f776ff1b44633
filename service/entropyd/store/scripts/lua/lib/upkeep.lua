-- Work that time makes due: windows move, and old points and receipts go.
-- It stops when stream.budget, counted in symbols, runs out, and any later call carries it on.
--#include view
--#include head_start
--#include receipts

local STEP_COST, POINT_COST = 100, 10

local function spend(stream, cost)
  stream.budget, left_in_call, stream.changed = stream.budget - cost, left_in_call - cost, true
end

-- The next symbols of a step, from the list that notes each once. A list index, unlike an HSCAN
-- cursor, never repeats a symbol and means the same after a restart or failover.
local function next_symbols(point, move)
  local key, symbols, size = step_stem(point.start) .. 'symbols', {}, 0
  local fetch = 1
  while size < CHUNK and move.chunk < point.chunks do
    for _, packed in ipairs(redis.call('LRANGE', key, digits(move.chunk), digits(move.chunk + fetch - 1))) do
      if size >= CHUNK then break end
      for _, symbol in ipairs(cmsgpack.unpack(packed)) do
        size = size + 1
        symbols[size] = symbol
      end
      move.chunk = move.chunk + 1
    end
    fetch = math.min(2 * fetch, 32)
  end
  return symbols
end

local function finish_move(stream, window, point)
  local summary, sign = window.summary, window.move.sign
  add_unstored(summary, sign * (point.summary[UNSTORED] + point.overflow))
  window.move = nil
  if sign > 0 then
    window.to = point.start + stream.step
  else
    window.from = point.start + stream.step
    rank_leaders(window_stem(window.length), summary, {})
  end
  spend(stream, STEP_COST)
end

local function continue_move(stream, window)
  local move = window.move
  local point = first_point(move.start, move.start + 1)
  if not step_intact(point) then
    stream.damage = damaged("a step's counts")
    return
  end
  local target, missed = open_table(window_stem(window.length), window.summary), point.missed
  while stream.budget > 0 and move.chunk < point.chunks do
    local symbols = next_symbols(point, move)
    local amounts = redis.call('HMGET', step_stem(point.start) .. 'counts', unpack(symbols))
    for i = 1, #amounts do amounts[i] = number_of[amounts[i]] end
    spend(stream, #symbols)
    symbols, amounts = without_strays(window, point, symbols, amounts)
    if #symbols > 0 and move.sign > 0 then
      add_to_window(target, window, point, symbols, amounts, stream.settings.max_symbols)
    elseif #symbols > 0 then
      subtract_from_window(target, window, point, symbols, amounts)
      if window.head_start then
        local strays = move.has_strays and redis.call('HMGET', leaving_key(window), unpack(symbols))
        set_aside(window, symbols, amounts, strays)
      end
    end
  end
  close_table(target)
  if point.missed ~= missed then save_point(stream.live, 1, point) end
  if move.chunk == point.chunks then finish_move(stream, window, point) end
end

-- When every step that a window holds has left, dropping the table beats subtracting them.
local function drop_if_drained(stream, window)
  local from = window_start(stream, window)
  if window.from >= from or (window.summary[N] == 0 and not window.move) then return end
  local joining = window.move and window.move.sign > 0 and window.move.start >= from
  if joining or first_point(from, window.to) then return end
  unlink_table(window_stem(window.length))
  window.summary, window.move = empty_summary(), nil
  window.from, window.to = from, math.max(window.to, from)
  spend(stream, STEP_COST)
end

local function as_it_is(window)
  return { from = window.from, to = window.to, summary = { unpack(window.summary) } }
end

-- Returns true once the window's table agrees with the clock, or has its head start on it.
local function move_window(stream, window)
  if window.head_start and not head_start_of(stream, window) then
    redis.call('UNLINK', leaving_key(window))
    if window.move then window.move.before = window.head_start end
    window.head_start, stream.changed = nil, true
  end
  drop_if_drained(stream, window)
  while not stream.damage do
    if not window.move then
      local point, sign = next_move(stream, window)
      local early = not point and step_for_head_start(stream, window)
      if not (point or early) then return true end
      if stream.budget <= 0 then return false end
      if early then
        point, sign, window.head_start = early, -1, as_it_is(window)
        window.head_start.leaving = 0
      end
      window.move = { start = point.start, sign = sign, chunk = 0, before = as_it_is(window) }
      -- The empty steps before it have left too, and a straggler for one must not get in.
      if sign < 0 then window.from = point.start end
    end
    if stream.budget <= 0 then return false end
    continue_move(stream, window)
  end
  return false
end

local function trim_history(stream)
  local live = stream.live
  for tier, floor in ipairs(live.floors) do
    local limit = tier == 1 and math.min(floor, live.sealed_before) or floor
    local point = first_point(0, limit, tier)
    while point do
      if stream.budget <= 0 then return false end
      live.sizes[tier] = live.sizes[tier] - redis.call('ZREMRANGEBYRANK', TIERS[tier], 0, 0)
      live.profiles = live.profiles - redis.call('HDEL', PROFILES, profile_field(tier, point.start))
      spend(stream, POINT_COST)
      point = first_point(0, limit, tier)
    end
  end
  return true
end

-- Redis's clock was far ahead, and is right again. What came meanwhile stays at the time it was given.
local function rewind(stream)
  local live = stream.live
  live.clock = math.floor(stream.now_ms / 1000)
  live.updated_ms = live.updated_ms and math.min(live.updated_ms, stream.now_ms)
  live.receipts_since_ms = live.receipts_since_ms and math.min(live.receipts_since_ms, stream.now_ms)
  live.newest = live.newest and math.min(live.newest, live.clock)
  live.delays, live.punctual_since, live.behind_since, live.measured = nil, nil, nil, nil
  live.past_revision, stream.is_ahead, stream.changed = live.past_revision + 1, nil, true
  redis.call('HDEL', STATE, 'derived', 'spreads', 'scoring')
  if not stream.step then return end
  stream.current = live.clock - live.clock % stream.step
  local open_from = math.max(stream.current, live.unsketched and live.unsketched[2] or 0)
  for _, field in ipairs({ 'closed_before', 'sealed_before', 'lost_before' }) do
    live[field] = math.min(live[field], open_from)
  end
  live.lost_before = math.max(live.lost_before, live.closed_before)
  for i, window in ipairs(live.windows) do live.windows[i] = new_window(stream, window.length) end
end

-- Returns true if nothing is left to do. The caller saves the stream if stream.changed, and then
-- replies with stream.damage if that is set.
local function keep_up(stream, budget)
  stream.budget = math.min(budget, left_in_call)
  if stream.is_ahead then rewind(stream) end
  age_receipts(stream)
  if not stream.step then return true end
  local done = true
  for _, window in ipairs(stream.live.windows) do
    done = move_window(stream, window) and done
  end
  return not stream.damage and trim_history(stream) and done
end
