"""Getting what was read into the service."""
