"""Change scores, mutes, what has been told, and the notices that wait to be sent."""
