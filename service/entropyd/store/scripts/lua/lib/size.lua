-- About how much of Redis's memory a stream takes.
--#include stream

local SAMPLES, STEPS_MEASURED = 32, 8

-- A server may forbid MEMORY, and then there is no telling.
local function bytes_of(keys)
  local total = 0
  for _, key in ipairs(keys) do
    local bytes = redis.pcall('MEMORY', 'USAGE', key, 'SAMPLES', SAMPLES)
    total = total + (type(bytes) == 'number' and bytes or 0)
  end
  return total
end

-- live.measured is { bytes, clock, revision, events }. It says little once the stream has grown much.
local function last_measure(live)
  local measured = live.measured
  return measured and live.events <= 1.25 * measured[4] and measured or {}
end

local function measure(stream)
  local live = stream.live
  local keys = { STATE, ALL_TIME .. 'counts', POINTS, HOURS, DAYS, PROFILES, INBOX, SCORES, CHANGES, RECEIPTS, OLD_RECEIPTS }
  for _, window in ipairs(live.windows) do keys[#keys + 1] = window_stem(window.length) .. 'counts' end
  local step_keys, steps = {}, last_points(live.sealed_before, 2 ^ 53, STEPS_MEASURED)
  for _, point in ipairs(steps) do
    for _, part in ipairs({ 'counts', 'symbols', 'leaders', 'profile' }) do
      step_keys[#step_keys + 1] = step_stem(point.start) .. part
    end
  end
  local open_steps = redis.call('ZCOUNT', POINTS, digits(live.sealed_before), '+inf')
  return bytes_of(keys) + math.floor(bytes_of(step_keys) * open_steps / math.max(#steps, 1))
end
