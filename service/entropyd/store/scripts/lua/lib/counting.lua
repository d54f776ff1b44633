-- Adding groups of events to a stream's tables. A group has `chunks`, and `open`, the start of its
-- step if that takes events. What is too much for one call, or too little, waits in the list `pending`.
--#include head_start

local LATE, STEP_OVERFLOW, ALL_TIME_OVERFLOW = 0, 1, 2
local SMALL_CHUNK, ENTRY_COST, GROUP_COST = 50, 3, 50

-- Returns the tables that these groups go to, or nil and the reply that says which has lost keys.
local function open_tables(stream, groups)
  local live, tables = stream.live, { windows = {}, steps = {} }
  if live.all then
    if not leaders_intact(ALL_TIME, live.all) then return nil, damaged('the all-time top symbols') end
    tables.all_time = open_table(ALL_TIME, live.all)
  end
  for i, window in ipairs(live.windows) do
    local stem = window_stem(window.length)
    if not leaders_intact(stem, window.summary) then return nil, damaged("a window's top symbols") end
    tables.windows[i] = open_table(stem, window.summary)
    tables.windows[i].head_start_moves = head_start_of(stream, window) and {}
  end
  for _, group in ipairs(groups) do
    local start = group.open
    if start and not tables.steps[start] then
      local point = first_point(start, start + 1) or empty_point(start, stream.step)
      if not step_intact(point) then return nil, damaged("a step's counts") end
      tables.steps[start] = {
        point = point, target = open_table(step_stem(start), point.summary), is_new = point.summary[N] == 0,
      }
    end
  end
  return tables
end

local function post(live, kind, start, chunks)
  if #chunks == 0 then return end
  redis.call('RPUSH', INBOX, cmsgpack.pack({ kind, start, chunks }))
  live.inbox = live.inbox + 1
  for _, chunk in ipairs(chunks) do live.inbox_symbols = live.inbox_symbols + #chunk[1] end
end

-- Appends the refused symbols to `overflow`, and returns the others and the events refused.
local function split(symbols, amounts, refused, overflow)
  local kept, spilled, events = { {}, {} }, { {}, {} }, 0
  for i, symbol in ipairs(symbols) do
    local side = refused[i] and spilled or kept
    local at = #side[1] + 1
    side[1][at], side[2][at] = symbol, amounts[i]
    if refused[i] then events = events + amounts[i] end
  end
  overflow[#overflow + 1] = spilled
  return kept[1], kept[2], events
end

local function add_to_all_time(stream, target, chunks)
  local live, overflow = stream.live, {}
  for _, chunk in ipairs(chunks) do
    local distinct, had_overflow = live.all[DISTINCT], live.overflow > 0
    local refused = add_counts(target, chunk[1], chunk[2], stream.settings.max_symbols)
    -- After max_symbols is raised, a symbol can be in both the table and the sketch.
    if had_overflow and live.all[DISTINCT] > distinct then live.overlaps = true end
    if refused then live.overflow = live.overflow + select(3, split(chunk[1], chunk[2], refused, overflow)) end
  end
  post(live, ALL_TIME_OVERFLOW, 0, overflow)
end

local function add_to_step(stream, step, windows, chunks)
  local live, max_symbols, point, overflow = stream.live, stream.settings.max_symbols, step.point, {}
  local before = point.summary[N] + point.overflow
  for _, chunk in ipairs(chunks) do
    local symbols, amounts, fresh, lost = chunk[1], chunk[2], {}, 0
    local refused = add_counts(step.target, symbols, amounts, max_symbols, fresh)
    if #fresh > 0 then point.chunks = redis.call('RPUSH', step.target.stem .. 'symbols', cmsgpack.pack(fresh)) end
    -- A window stores only what its steps store, or it could never subtract it.
    if refused then symbols, amounts, lost = split(symbols, amounts, refused, overflow) end
    point.overflow = point.overflow + lost
    for i, window in ipairs(live.windows) do
      local move, stored, turned_away = window.move, nil, nil
      if move and move.start == point.start then
        -- The move's end adds or subtracts all that the step has turned away by then.
        if move.sign < 0 then add_unstored(window.summary, lost) end
        if #symbols > 0 then
          move.has_strays = true
          note_missed(point, stray_fields(window, symbols), amounts)
          if move.sign > 0 then add_to_window(windows[i], window, point, symbols, amounts, max_symbols) end
        end
      elseif window.from <= point.start and point.start < window.to then
        add_unstored(window.summary, lost)
        if #symbols > 0 then
          stored, turned_away = add_to_window(windows[i], window, point, symbols, amounts, max_symbols)
        end
      end
      local moves = windows[i].head_start_moves
      if moves and window.head_start.from <= point.start and point.start < window.to then
        add_unstored(window.head_start.summary, lost)
        if #symbols > 0 then add_to_head_start(window, moves, symbols, amounts, stored, turned_away) end
      end
    end
  end
  live.open_events = live.open_events + (point.summary[N] + point.overflow - before)
  post(live, STEP_OVERFLOW, point.start, overflow)
end

local function count_groups(stream, tables, groups)
  for _, group in ipairs(groups) do
    if tables.all_time then add_to_all_time(stream, tables.all_time, group.chunks) end
    if group.open then add_to_step(stream, tables.steps[group.open], tables.windows, group.chunks) end
  end
  if tables.all_time then close_table(tables.all_time) end
  for i, target in ipairs(tables.windows) do
    close_table(target)
    local moves = target.head_start_moves
    if moves then fold(stream.live.windows[i].head_start.summary, moves) end
  end
  for _, step in pairs(tables.steps) do
    close_table(step.target)
    save_point(stream.live, 1, step.point)
  end
end

-- How many counts a chunk changes, at most.
local function cost_of(live, group, chunk)
  return #chunk[1] * ((live.all and 1 or 0) + (group.open and 1 + #live.windows or 0))
end

-- Returns the groups with only the chunks that fit in the budget. The others are then pending.
local function put_off_excess(live, groups, budget)
  local kept = {}
  for i, group in ipairs(groups) do
    kept[i] = { open = group.open, chunks = {} }
    for at, chunk in ipairs(group.chunks) do
      budget = budget - cost_of(live, group, chunk)
      if budget >= 0 then
        kept[i].chunks[at] = chunk
      else
        live.pending = redis.call('RPUSH', PENDING, cmsgpack.pack({ open = group.open, chunks = { chunk } }))
      end
    end
  end
  return kept
end

-- Small writes to one step become one group, in which each symbol comes once.
local function gather(groups, group)
  local last, symbols, amounts = groups[#groups], unpack(group.chunks[1])
  if not (last and last.open == group.open and last.places and #last.chunks[1][1] < CHUNK) then
    last = { open = group.open, chunks = { { {}, {} } }, places = {} }
    groups[#groups + 1], left_in_call = last, left_in_call - GROUP_COST
  end
  local places, all_symbols, all_amounts = last.places, unpack(last.chunks[1])
  for i, symbol in ipairs(symbols) do
    local at = places[symbol] or #all_symbols + 1
    places[symbol], all_symbols[at], all_amounts[at] = at, symbol, (all_amounts[at] or 0) + amounts[i]
  end
end

-- Returns a refusal if a table has lost keys.
local function count_pending(stream, budget)
  local live, groups, taken = stream.live, {}, 0
  local stop_at = math.max(left_in_call - budget, 0)
  while left_in_call > stop_at and taken < live.pending do
    local group = cmsgpack.unpack(redis.call('LINDEX', PENDING, digits(taken)))
    local chunk = group.chunks[1]
    taken, left_in_call = taken + 1, left_in_call - cost_of(live, group, chunk) - ENTRY_COST
    if #chunk[1] <= SMALL_CHUNK then gather(groups, group) else groups[#groups + 1] = group end
  end
  if taken == 0 then return end
  local tables, refusal = open_tables(stream, groups)
  if not tables then return refusal end
  count_groups(stream, tables, groups)
  redis.call('LTRIM', PENDING, digits(taken), -1)
  live.pending, stream.changed = live.pending > taken and live.pending - taken or nil, true
end
