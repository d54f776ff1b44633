"""Declaring flags, and reading their values."""
