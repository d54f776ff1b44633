-- Format 1 becomes format 2 when a stream is loaded, at no cost. Its sealed steps are then filed like any
-- others, from the lists of top symbols in the hash `tops`.
--
-- State in `live`: tops, the size of that hash; and unsketched, which has the start and the end of the time
-- that format 1 sealed, and the end of the last step that it wrote to.
local History = require('history')

local Format1 = {}

-- Gives `live` the fields that format 2 added, as they are in a stream with no events.
function Format1.add_new_fields(live)
  live.floors, live.sizes, live.growing = { 0, 0, 0 }, { 0, 0, 0 }, {}
  live.profiles, live.inbox, live.inbox_symbols, live.taken, live.filings = 0, 0, 0, 0, 0
  live.events, live.overflow, live.latest = 0, 0, 0
end

function Format1.add_new_settings(settings)
  settings.hourly_history = settings.hourly_history or 336
  settings.daily_history = settings.daily_history or 400
  settings.shards = settings.shards or 1
end

function Format1.upgrade(stream)
  local live, step = stream.live, stream.step
  Format1.add_new_fields(live)
  if not step then return end
  local steps = live.points
  live.sizes[History.steps.position], live.points = steps, nil
  History.raise_floors(stream)

  local first = History.first_step(stream, 0, History.END_OF_TIME)
  local last = History.newest_steps(stream.keys, 0, History.END_OF_TIME, 1)[1]
  if last then live.latest = last.start end
  local from = 0 -- If history is full, there may have been earlier steps.
  if first and steps < stream.settings.history then from = first.start end
  local written_until = live.clock - live.clock % step + step
  live.unsketched = { from, math.min(live.sealed_before, live.lost_before), written_until }
  live.sealed_before = 0
end

return Format1
