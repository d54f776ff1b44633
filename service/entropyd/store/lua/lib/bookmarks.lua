-- How far each file has been read into a stream. The commands give a bookmark its meaning.
--
-- State: the hash `bookmarks`. A value is the second at which it was written, a space, and the bookmark.
local text_of = require('conversions').text_of

local Bookmarks = {}

local MOST, DROPPED_AT_ONCE = 10000, 500

local function drop_oldest(key)
  local stored, entries = redis.call('HGETALL', key), {}
  for i = 1, #stored, 2 do
    table.insert(entries, { field = stored[i], second = tonumber(string.match(stored[i + 1], '^%d+')) or 0 })
  end
  table.sort(entries, function(a, b) return a.second < b.second end)
  for i = 1, DROPPED_AT_ONCE do redis.call('HDEL', key, entries[i].field) end
end

-- `move` is { field, old, new }, or nil for events that are of no file.
-- `old` is empty for a file that has no bookmark yet.
function Bookmarks.has_moved(stream, move)
  if not move then return false end
  local stored = redis.call('HGET', stream.keys.bookmarks, move.field) or ''
  return (string.match(stored, ' (.*)') or '') ~= move.old
end

function Bookmarks.move(stream, move)
  if not (move and move.new) then return end
  local key = stream.keys.bookmarks
  if move.old == '' and redis.call('HLEN', key) >= MOST then drop_oldest(key) end
  redis.call('HSET', key, move.field, text_of[math.floor(stream.now_ms / 1000)] .. ' ' .. move.new)
end

return Bookmarks
