"""Logs whose lines have a known layout, and the envelopes that such lines come in."""
