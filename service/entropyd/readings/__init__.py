"""What readers get: readings of streams and groups, histories and comparisons."""
