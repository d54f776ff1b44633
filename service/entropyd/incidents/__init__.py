"""From the steps of a feed's streams to someone being told of one incident.

detector/   which steps are changes, and why                      pure
grouping    changes to incidents, and their severity              pure
findings    an incident's causes, with what the samples show      pure
wording, documents   those in sentences, and as JSON              pure
monitor     the sweeper's work on a feed: rounds, then updating, then notifying
stored, listing      reading what that work has left
delivery, targets    sending the notices
"""
