"""Counts in fixed memory: the frequent symbols, and a random sample of the rest.

Shrinking raises each entry's level until its count times 2^level reaches a threshold, so a rare
symbol stays with a chance in proportion to its count. Merging adds entries with the same hash and
level, and every sketch uses the same hash, so a sampled symbol's counts meet. Each sum of a summary
is then estimated without bias, and the weights are adjusted to get the known n right.

Shrinking after every addition would lose a symbol that arrives little by little. So a period that
still takes events is a pile of sketches, of which only those of about equal weight are merged.
"""
