"""Counts in fixed memory. docs/methods/sketches.md explains the method and measures its error.

entries.py  what a sketch holds, and how entries merge and thin out
sums.py     a summary, and its error, from entries
packing.py  entries as bytes
sketch.py   the public Sketch
profile.py  what is kept of a period: sketches, and the names of its top symbols
"""
