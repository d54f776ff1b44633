"""Choosing the fields to count, for someone who has named none."""
