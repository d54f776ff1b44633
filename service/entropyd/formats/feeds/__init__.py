"""Feeds: which records count, and how their fields become the symbols of several streams."""
