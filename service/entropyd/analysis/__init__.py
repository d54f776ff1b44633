"""What the service and `entropyd report` share, so that they agree. It needs no store.

documents.py  points and changes as the API's JSON
in_memory.py  a whole stream's analysis, from the counts of its steps
"""
