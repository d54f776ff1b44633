"""Estimates that take blocks of events, such as steps, as the independent units.

cutting.py     which events go into which block
counts.py      each symbol's count in each block
spread.py      what the blocks say of an estimate's noise: the robust interval
neighbours.py  the same for a single block, from those around it
rarefied.py    their entropy at a chosen number of events, and its noise
comparison.py  whether two runs of blocks come from one source
shares.py      its test of the symbols' shares
periods.py     the points of a history
usual.py       where such a point ordinarily lies
student.py     Student's t
"""
