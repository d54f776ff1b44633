-- Exact sums. A term is a double of at least 1, so a multiple of 2^-52. It is cut into three limbs
-- that count 2^18, 2^-17 and 2^-52. The lower two hold 35 bits, which leaves room in a double for
-- the 2^17 changes that one fold can carry. No addition ever rounds, so order cannot matter.
--#include layout

local HIGH, MIDDLE, LOW = 2 ^ 18, 2 ^ -17, 2 ^ -52
local log = math.log

local SMALL_HARMONIC = { [0] = 0 }
for m = 1, 63 do SMALL_HARMONIC[m] = SMALL_HARMONIC[m - 1] + 1 / m end

local function add_limbs(summary, at, high, middle, low)
  low = low + summary[at + 2] * LOW
  local kept_low = low % MIDDLE
  middle = middle + summary[at + 1] * MIDDLE + (low - kept_low)
  local kept_middle = middle % HIGH
  summary[at] = summary[at] + (high + (middle - kept_middle)) / HIGH
  summary[at + 1] = kept_middle / MIDDLE
  summary[at + 2] = kept_low / LOW
end

-- moves[m] is the change in the number of symbols whose count is m. Working on these, rather than
-- on symbols, takes logarithms once for each different count.
-- estimation/summary.py does the same operations in the same order, to give the same bits.
local function fold(summary, moves)
  local high1, middle1, low1, high2, middle2, low2, high3, middle3, low3 = 0, 0, 0, 0, 0, 0, 0, 0, 0
  local high, middle = HIGH, MIDDLE
  for m, symbols in pairs(moves) do
    if symbols ~= 0 and m > 1 then
      local j = SMALL_HARMONIC[m - 1]
      if not j then
        local inverse = 1 / (m - 1)
        local square = inverse * inverse
        local tail = square * (1 / 12 - square * (1 / 120 - square / 252))
        j = log(m - 1) + (0.5772156649015329 + (inverse / 2 - tail))
      end
      local term = m * j
      local rest = term % high
      local low = rest % middle
      high1, middle1, low1 = high1 + symbols * (term - rest), middle1 + symbols * (rest - low), low1 + symbols * low
      term = term * j
      rest = term % high
      low = rest % middle
      high2, middle2, low2 = high2 + symbols * (term - rest), middle2 + symbols * (rest - low), low2 + symbols * low
      term = m * log(m)
      rest = term % high
      low = rest % middle
      high3, middle3, low3 = high3 + symbols * (term - rest), middle3 + symbols * (rest - low), low3 + symbols * low
    end
  end
  add_limbs(summary, S1, high1, middle1, low1)
  add_limbs(summary, S2, high2, middle2, low2)
  add_limbs(summary, S3, high3, middle3, low3)
  for k = 1, 4 do summary[F1 + k - 1] = summary[F1 + k - 1] + (moves[k] or 0) end
end

local function add_unstored(summary, events)
  summary[N] = summary[N] + events
  summary[UNSTORED] = summary[UNSTORED] + events
end
