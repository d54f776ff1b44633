"""Seeded studies behind docs/accuracy.md. Run `python -m benchmarks.accuracy --help`."""
