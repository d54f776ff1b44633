"""A whole stream as lines of JSON, to move it to another name or server."""
