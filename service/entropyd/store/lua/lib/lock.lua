-- Locking a stream, to verify, export or import it. Others find it paused meanwhile.
--
-- State: live.pause has the `holder`, `until_ms`, and the stream's `revision`. A lock that has lapsed is
-- still good as long as nobody else has changed the stream.
local Lock = {}

-- One that would last longer was taken while the clock was ahead.
local LONGEST_MS = 60000

function Lock.is_paused(stream)
  local pause = stream.live.pause
  if not pause then return false end
  local left_ms = pause.until_ms - stream.now_ms
  return left_ms > 0 and left_ms <= LONGEST_MS
end

function Lock.is_callers(stream)
  local pause = stream.live.pause
  return pause ~= nil and pause.holder == stream.caller and pause.revision == stream.live.revision
end

function Lock.take(stream, for_ms)
  stream.live.pause = { holder = stream.caller, until_ms = stream.now_ms + for_ms, revision = stream.live.revision }
end

return Lock
