#!lua flags=allow-oom
-- One slice of upkeep. It runs while Redis is full, because it is what frees memory.
--
-- KEYS     see lib/call.lua
-- request  budget       for this stream's upkeep; see lib/upkeep.lua
--          most_counts  to change in the whole call, for all its streams
--          trend, size  as in read.lua
-- reply    that of read.lua, with behind (more is due), paused and backlog (see lib/closing.lua)
local Call = require('call')
local Closing = require('closing')
local Lock = require('lock')
local Size = require('size')
local Stream = require('stream')
local Upkeep = require('upkeep')
local View = require('view')

-- Returns what Upkeep.run does.
local function run_upkeep(stream, budget, call_budget)
  if Lock.is_paused(stream) then return true end
  local may_measure = budget.left > 0
  local granted = math.min(budget.left, call_budget.left)
  budget.left = granted
  local has_caught_up, refusal = Upkeep.run(stream, budget)
  call_budget.left = call_budget.left - (granted - budget.left)
  if has_caught_up and may_measure then Size.measure_if_due(stream) end
  return has_caught_up, refusal
end

local function maintain(call, call_budget)
  local request = call.request
  call_budget.left = call_budget.left or request.most_counts
  local stream, refusal = Stream.load_intact(call)
  if not stream then return refusal end

  local has_caught_up, upkeep_refusal = run_upkeep(stream, request.budget, call_budget)
  Stream.save_if_changed(stream)
  if upkeep_refusal then return upkeep_refusal end

  local view = View.of(stream, request)
  view.behind, view.paused, view.backlog = not has_caught_up, Lock.is_paused(stream), Closing.backlog(stream)
  return view
end

return Call.for_each_stream(maintain, {})
