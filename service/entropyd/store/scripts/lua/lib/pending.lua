-- Events that are stored, and not yet counted. Redis does nothing else while a script runs, so a large
-- write leaves most of its counting to further calls. No other script works on the stream until that is done.
--
-- State: the list `pending`, of groups with one chunk each, and live.pending, its length if it has any.
local Counting = require('counting')
local text_of = require('conversions').text_of

local Pending = {}

-- Returns the groups with only the chunks that can be counted by changing `most_counts` counts. The other
-- chunks are then pending.
function Pending.defer_excess(stream, groups, most_counts)
  local kept, cost = {}, 0
  for i, group in ipairs(groups) do
    kept[i] = { open = group.open, chunks = {} }
    for _, chunk in ipairs(group.chunks) do
      cost = cost + Counting.cost(stream, group, chunk)
      if cost <= most_counts then
        table.insert(kept[i].chunks, chunk)
      else
        local entry = cmsgpack.pack({ open = group.open, chunks = { chunk } })
        stream.live.pending = redis.call('RPUSH', stream.keys.pending, entry)
      end
    end
  end
  return kept
end

function Pending.set_length(stream, length)
  stream.live.pending = length
  if length == 0 then stream.live.pending = nil end
end

-- Counts the oldest entries until the budget ends. Returns a refusal if a table has lost keys.
function Pending.count_some(stream, budget)
  local groups = {}
  while budget.left > 0 and #groups < stream.live.pending do
    local group = cmsgpack.unpack(redis.call('LINDEX', stream.keys.pending, text_of[#groups]))
    budget.left = budget.left - Counting.cost(stream, group, group.chunks[1])
    table.insert(groups, group)
  end
  if #groups == 0 then return nil end
  local tables, refusal = Counting.open_tables(stream, groups)
  if not tables then return refusal end
  Counting.count(stream, tables, groups)
  redis.call('LTRIM', stream.keys.pending, text_of[#groups], -1)
  Pending.set_length(stream, stream.live.pending - #groups)
  stream.is_changed = true
end

return Pending
