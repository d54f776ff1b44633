"""Event times."""
