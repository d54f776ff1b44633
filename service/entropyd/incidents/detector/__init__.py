"""Whether a step broke from the steps before it, and why.

run.py follows each symbol through the steps, and measures.py sets a step beside its baseline and
its symbols' records. One rule then judges every measure, and assumes no distribution: the score is
how far a value lies into the top tenth of that measure's own past, in mean excesses of that tail.
causes.py says why a step stood out, and review.py passes over what is routine.
"""
