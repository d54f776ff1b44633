"""A stream's life apart from its events: listing, settings, upkeep and repair."""
