"""Counts in fixed memory. docs/methods/sketches.md explains the method and measures its error."""
