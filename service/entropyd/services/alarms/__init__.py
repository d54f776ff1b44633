"""From a stream's steps to its changes.

trend.py     where a stream's scoring stands, and when its steps have settled
watch.py     which gaps in its events may be silences
rounds.py    one round of scoring it
scoring.py   bringing the scores up to date, and reading them
"""
