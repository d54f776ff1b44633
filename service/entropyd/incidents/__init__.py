"""From the steps of a feed's streams to someone being told of one incident.

The detector, the grouping and the descriptions are pure, so `entropyd report` shares them.
"""
