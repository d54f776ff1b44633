-- Counting events in a stream's tables: all time, their step, and the windows that cover that step.
--
-- Events come in groups. A group has `chunks`, each { symbols, amounts }, and `open`, the start of its step
-- if that step takes events. What a full table turns away goes to the inbox.
--
-- State in `live`: all, the all-time summary; overflow, the events that it turned away; overlaps;
-- open_events; and events.
local Call = require('call')
local CountTable = require('count_table')
local Inbox = require('inbox')
local Leaders = require('leaders')
local StepTable = require('step_table')
local Summary = require('summary')
local WindowMoves = require('window_moves')
local WindowTable = require('window_table')

local Counting = {}

local MAX_EVENTS = 1e15 -- in a table, so that Lua's doubles hold every count exactly
local MAX_EVENTS_EVER = 4e18 -- so that a sketch's 64-bit counts hold them

function Counting.has_room(stream, events)
  local live = stream.live
  local held = live.open_events -- No window holds more.
  if live.all then held = math.max(held, live.all[Summary.N] + live.overflow) end
  return held + events <= MAX_EVENTS and live.events + events <= MAX_EVENTS_EVER
end

-- Returns the tables that these groups go to, or nil and a refusal if one has lost keys. It changes nothing.
function Counting.open_tables(stream, groups)
  local live, tables = stream.live, { windows = {}, steps = {} }
  if live.all then
    tables.all_time = CountTable.open(stream.keys.all_time, live.all)
    if not Leaders.are_intact(stream.keys.all_time, live.all) then
      return nil, Call.damaged('the all-time top symbols')
    end
  end
  for i, window in ipairs(live.windows) do
    tables.windows[i] = WindowTable.open(stream, window)
    if not Leaders.are_intact(tables.windows[i].stem, window.summary) then
      return nil, Call.damaged("a window's top symbols")
    end
  end
  for _, group in ipairs(groups) do
    if group.open and not tables.steps[group.open] then
      tables.steps[group.open] = StepTable.open(stream, group.open)
      if not tables.steps[group.open] then return nil, Call.damaged("a step's counts") end
    end
  end
  return tables
end

local function add_to_all_time(stream, target, chunks)
  local live, turned_away = stream.live, {}
  for _, chunk in ipairs(chunks) do
    local symbols, amounts = unpack(chunk)
    local distinct_before = live.all[Summary.DISTINCT]
    local added = CountTable.add(target, symbols, amounts, stream.settings.max_symbols)
    -- After max_symbols is raised, a symbol can be both in the table and among those that it turned away.
    if live.overflow > 0 and live.all[Summary.DISTINCT] > distinct_before then live.overlaps = true end
    if added.refused then
      local _, left_out = CountTable.split(symbols, amounts, added.refused)
      live.overflow = live.overflow + left_out.events
      table.insert(turned_away, { left_out.symbols, left_out.amounts })
    end
  end
  Inbox.add(stream, Inbox.ALL_TIME_OVERFLOW, 0, turned_away)
end

local function add_to_step_and_windows(stream, step, window_targets, chunks)
  local live, point, turned_away = stream.live, step.point, {}
  local events_before = point.summary[Summary.N] + point.overflow
  for _, chunk in ipairs(chunks) do
    local counted, left_out = StepTable.add(stream, step, unpack(chunk))
    local overflow = 0
    if left_out then
      overflow = left_out.events
      table.insert(turned_away, { left_out.symbols, left_out.amounts })
    end
    for i, window in ipairs(live.windows) do
      WindowMoves.add(stream, window, window_targets[i], point, counted, overflow)
    end
  end
  live.open_events = live.open_events + (point.summary[Summary.N] + point.overflow - events_before)
  Inbox.add(stream, Inbox.STEP_OVERFLOW, point.start, turned_away)
end

-- Counts the groups, and closes the tables.
function Counting.count(stream, tables, groups)
  for _, group in ipairs(groups) do
    if tables.all_time then add_to_all_time(stream, tables.all_time, group.chunks) end
    if group.open then add_to_step_and_windows(stream, tables.steps[group.open], tables.windows, group.chunks) end
  end
  if tables.all_time then CountTable.close(tables.all_time) end
  for _, target in ipairs(tables.windows) do CountTable.close(target) end
  for _, step in pairs(tables.steps) do StepTable.close(stream, step) end
end

return Counting
