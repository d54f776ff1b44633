-- Work that time makes due: windows move, and old points and receipts go. It stops when its budget ends,
-- and any later call carries it on.
--
-- A budget has these fields, which store/pacing.py sets:
--   left           the symbols that may still be moved. Other work is charged as some number of symbols.
--   chunk          how many are moved at a time
local Clock = require('clock')
local History = require('history')
local Receipts = require('receipts')
local Stream = require('stream')
local WindowMoves = require('window_moves')

local Upkeep = {}

-- Returns true if nothing is left to do. Otherwise false, and a refusal if a step has lost keys. Either way
-- the caller must save the stream if it is changed.
function Upkeep.run(stream, budget)
  if stream.is_ahead_of_clock then
    Clock.rewind(stream)
    Stream.drop_caches(stream)
  end
  Receipts.drop_old(stream)
  if not stream.step then return true end
  local is_done = true
  for _, window in ipairs(stream.live.windows) do
    local has_caught_up, refusal = WindowMoves.catch_up(stream, window, budget)
    if refusal then return false, refusal end
    if not has_caught_up then is_done = false end
  end
  return History.trim(stream, budget) and is_done
end

return Upkeep
