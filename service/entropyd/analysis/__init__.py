"""What the service and `entropyd report` share, so that they agree. It needs no store.

episodes.py            the runs of one stream's changes
incidents.py           a feed's episodes as incidents, and what is most telling about each
incident_wording.py    an incident as a sentence
documents.py           points and changes as the API's JSON
incident_documents.py  incidents and episodes as the API's JSON
in_memory.py           a whole stream's analysis, from the counts of its steps
"""
