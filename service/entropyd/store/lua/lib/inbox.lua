-- The inbox: events that no count table took, and that wait for a worker to compact them into history.
--
-- State: the list `inbox`, of { cause, the step's start, chunks }. In `live`: inbox, its length;
-- inbox_symbols, the symbols in it; and taken, the entries that have ever left it.
local text_of = require('conversions').text_of

-- The causes, as in Cause of history/compaction.py.
local Inbox = { LATE = 0, STEP_OVERFLOW = 1, ALL_TIME_OVERFLOW = 2 }

function Inbox.add(stream, cause, start, chunks)
  if #chunks == 0 then return end
  local live = stream.live
  redis.call('RPUSH', stream.keys.inbox, cmsgpack.pack({ cause, start, chunks }))
  live.inbox = live.inbox + 1
  for _, chunk in ipairs(chunks) do
    local symbols = chunk[1]
    live.inbox_symbols = live.inbox_symbols + #symbols
  end
end

function Inbox.remove_oldest(stream, entries, symbols)
  local live = stream.live
  redis.call('LTRIM', stream.keys.inbox, text_of[entries], -1)
  live.inbox, live.taken = live.inbox - entries, live.taken + entries
  live.inbox_symbols = live.inbox_symbols - symbols
  if live.inbox == 0 then live.inbox_symbols = 0 end -- A repair does not recount them.
end

function Inbox.is_intact(stream)
  return stream.live.inbox == 0 or redis.call('LLEN', stream.keys.inbox) == stream.live.inbox
end

return Inbox
