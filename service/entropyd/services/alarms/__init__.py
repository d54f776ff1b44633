"""From a stream's steps to someone being told.

trend.py     where a stream's scoring stands, and when its steps have settled
watch.py     which gaps in its events may be silences
rounds.py    one round of scoring it
scoring.py   bringing the scores up to date, and reading them
notices.py   which incidents to tell of, and in what words
"""
