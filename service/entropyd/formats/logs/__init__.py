"""Logs whose lines have a known layout, and the envelopes that such lines come in.

line_format.py  the one mechanism: a layout is data, which this turns into columns
catalogue.py    the layouts
application.py  the layout of any application's lines
pairs.py        key=value text, which can stand in any of them
reading.py      a line through its envelopes to its record
traces.py       which lines only continue a record
repeats.py      syslog's notes that a message was repeated
votes.py        which format some lines seem to be in
parser.py       from an input's lines to the collector
"""
