"""How large the profiles of a history may be, each as a number of symbols and of bytes.

With the default settings these make 60 MB. Each is just under a size that Redis's allocator uses.
"""

STEP_SYMBOLS = 2_048
STEP_ROOM = STEP_SYMBOLS, 20_400
ROLL_UP_ROOM = 6_800, 40_900
"""For an hour or a day."""
