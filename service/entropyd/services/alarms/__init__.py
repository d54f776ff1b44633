"""From a stream's steps to someone being told.

trend.py     where a stream's scoring stands, and when its steps have settled
scoring.py   bringing the scores up to date
notices.py   which incidents to tell of, and in what words
"""
