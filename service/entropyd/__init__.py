"""Live entropy, with confidence intervals, for logs and traffic.

`entropyd.estimation` is the public library. Every other module is private to the service.
"""

__version__ = "2.0.0"
