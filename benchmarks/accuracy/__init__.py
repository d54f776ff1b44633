"""Seeded studies behind docs/methods.md. Run `python -m benchmarks.accuracy --help`."""
