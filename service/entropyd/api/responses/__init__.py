"""Writing replies, and describing them."""
