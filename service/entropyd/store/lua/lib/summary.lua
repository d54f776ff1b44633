-- A count table's summary: an array of 18 integers, with exact sums.
--
-- A term of a sum is a double of at least 1, and so a multiple of 2^-52. It is cut into three limbs
-- that count 2^18, 2^-17 and 2^-52. The lower two hold 35 bits, which leaves room in a double for the
-- 2^17 changes that one update can carry. No addition ever rounds, so order cannot matter.

-- Positions in the array. F1 is followed by f2 to f4, and each sum by its two lower limbs.
local Summary = { N = 1, DISTINCT = 2, UNSTORED = 3, FLOOR = 17, LEADERS = 18 }
local F1, S1, S2, S3 = 4, 8, 11, 14

local HIGH, MIDDLE, LOW = 2 ^ 18, 2 ^ -17, 2 ^ -52
local log = math.log

local SMALL_HARMONIC = { [0] = 0 }
for m = 1, 63 do SMALL_HARMONIC[m] = SMALL_HARMONIC[m - 1] + 1 / m end

-- 1 + 1/2 + ... + 1/m. estimation/summary.py does the same operations in the same order, to give the
-- same bits.
local function harmonic(m)
  if SMALL_HARMONIC[m] then return SMALL_HARMONIC[m] end
  local inverse = 1 / m
  local square = inverse * inverse
  local tail = square * (1 / 12 - square * (1 / 120 - square / 252))
  return log(m) + (0.5772156649015329 + (inverse / 2 - tail))
end

local function add_term(limbs, term, times)
  local rest = term % HIGH
  local low = rest % MIDDLE
  limbs.high = limbs.high + times * (term - rest)
  limbs.middle = limbs.middle + times * (rest - low)
  limbs.low = limbs.low + times * low
end

-- Adds to the sum that begins at position `at`, and carries from the lower limbs into the higher.
local function add_limbs(summary, at, limbs)
  local low = limbs.low + summary[at + 2] * LOW
  local kept_low = low % MIDDLE
  local middle = limbs.middle + summary[at + 1] * MIDDLE + (low - kept_low)
  local kept_middle = middle % HIGH
  summary[at] = summary[at] + (limbs.high + (middle - kept_middle)) / HIGH
  summary[at + 1] = kept_middle / MIDDLE
  summary[at + 2] = kept_low / LOW
end

local function no_limbs()
  return { high = 0, middle = 0, low = 0 }
end

function Summary.empty()
  return { 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 }
end

-- Updates the sums and f1 to f4. changes[m] is how many more symbols now have the count m. Working on
-- these, and not on symbols, takes logarithms only once for each different count.
function Summary.apply_changes(summary, changes)
  local s1, s2, s3 = no_limbs(), no_limbs(), no_limbs()
  for m, symbols in pairs(changes) do
    if symbols ~= 0 and m > 1 then
      local j = harmonic(m - 1)
      add_term(s1, m * j, symbols)
      add_term(s2, m * j * j, symbols)
      add_term(s3, m * log(m), symbols)
    end
  end
  add_limbs(summary, S1, s1)
  add_limbs(summary, S2, s2)
  add_limbs(summary, S3, s3)
  for m = 1, 4 do summary[F1 + m - 1] = summary[F1 + m - 1] + (changes[m] or 0) end
end

-- Both numbers may be negative.
function Summary.add_totals(summary, events, symbols)
  summary[Summary.N] = summary[Summary.N] + events
  summary[Summary.DISTINCT] = summary[Summary.DISTINCT] + symbols
end

-- For events whose symbols the table had no room for.
function Summary.add_unstored(summary, events)
  summary[Summary.N] = summary[Summary.N] + events
  summary[Summary.UNSTORED] = summary[Summary.UNSTORED] + events
end

return Summary
