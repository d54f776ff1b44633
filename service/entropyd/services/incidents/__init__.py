"""From the changes of a feed's streams to someone being told of one incident.

finding.py   a feed's incidents, from its streams' stored changes
records.py   what has been told of a feed, and what to tell next
notices.py   the words for an incident's beginning and end
troubles.py  the service's own troubles, which are told in the same way
listing.py   the incidents that the API and the metrics give
telling.py   a sweep's round of telling
"""
