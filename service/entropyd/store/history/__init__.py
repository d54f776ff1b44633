"""Steps, hours and days: filing their profiles, and reading any range from them."""
