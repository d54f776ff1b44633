"""Change scores, and the notices that tell of incidents."""
