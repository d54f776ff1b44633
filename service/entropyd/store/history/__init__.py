"""Steps, hours and days: compacting them into profiles, and reading any range of them."""
