"""From script replies to what readers are given."""
