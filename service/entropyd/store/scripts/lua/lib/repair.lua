-- What the scripts that repair or import share. They run only for the caller that holds the stream (pause.lua).
--#include stream
--#include leaders

local function load_held_stream()
  local stream, refusal = load_stream()
  if not stream then return nil, refusal end
  if not is_held(stream) then return nil, reply('paused') end
  return stream
end

-- Windows are sums of steps, so they are not mended but emptied, for upkeep to fill again.
local function save_repaired(stream)
  local live = stream.live
  for i, window in ipairs(live.windows) do live.windows[i] = new_window(stream, window.length) end
  live.past_revision = live.past_revision + 1
  save_stream(stream)
  return reply('ok')
end
