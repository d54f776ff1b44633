"""From stored bytes to text."""
