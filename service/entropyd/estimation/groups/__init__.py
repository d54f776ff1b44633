"""Several streams as one, and how far they differ. See docs/methods/groups.md.

union.py      their periods, added up and as a table of members by time
members.py    the mutual information between symbol and member, and each one's divergence
fair_deal.py  what a member would have, if events were dealt at random
"""
